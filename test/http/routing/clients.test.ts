/** With other people's programs on both sides: curl in front, and nginx behind. */
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import t from "tap";
import { selfSigned } from "../../capabilities/fetch/certificate.ts";
import { startMik } from "../../support/cli.ts";
import { project } from "../../support/gateway.ts";
import { nginx, unlessInstalled } from "../../support/servers.ts";
import { routes } from "./support.ts";

const TEXT = "A line of text.\n".repeat(20_000);
const UPLOAD = randomBytes(3 * 2 ** 20);

t.test("curl reaches nginx through mik run, over TLS", { skip: unlessInstalled("nginx", "curl") }, async (t) => {
  const site = project(t, { "www/pub/a.txt": TEXT, "www/pub/dir/index.html": "index", "www/secret.txt": "secret" });
  const server = await nginx(
    t,
    (port) => `server {
      listen 127.0.0.1:${port}; root ${site}/www; default_type text/plain; client_max_body_size 10m; dav_methods PUT;
      location = /pub/seen { return 200 "$http_x_forwarded_proto $http_x_forwarded_host $http_x_forwarded_for"; }
    }`,
  );
  const { cert, key } = selfSigned("shop.example");
  const cwd = project(t, {
    "mik.toml": `server = { tls_cert = "cert.pem", tls_key = "key.pem" }
      upstreams.files.url = "${server.url}/pub"${routes({ host: "shop.example", path: "/files/{*rest}", upstream: "files" })}`,
    "cert.pem": cert,
    "key.pem": key,
    "upload.bin": UPLOAD,
  });
  const { port } = new URL((await startMik(t, ["run", "--port", "0"], { cwd })).url());
  const host = `shop.example:${port}`;
  async function curl(path, ...flags) {
    const reach = ["--noproxy", "*", "--resolve", `${host}:127.0.0.1`, "--cacert", "cert.pem"];
    const args = ["--silent", "--show-error", "--include", ...reach, ...flags, `https://${host}/files${path}`];
    const { stdout } = await promisify(execFile)("curl", args, { cwd });
    const [head, body] = stdout.split("\r\n\r\n").slice(-2);
    return {
      status: Number(head.split(" ")[1]),
      body,
      header: (name) => new RegExp(`^${name}: (.*)`, "im").exec(head)?.[1],
    };
  }

  t.equal((await curl("/seen")).body, `https ${host} 127.0.0.1`);
  const compressed = await curl("/a.txt", "--compressed");
  t.ok(compressed.body === TEXT);
  t.match(compressed.header("content-encoding"), /^(br|gzip)$/);
  t.equal(
    (await curl("/a.txt", "--compressed", "--header", `If-None-Match: ${compressed.header("etag")}`)).status,
    304,
  );
  t.has(await curl("/a.txt", "--range", "2-5"), { status: 206, body: "line" });
  t.equal((await curl("/a.txt", "--head")).header("content-length"), `${TEXT.length}`);
  t.has(
    await curl("/dir", "--location"),
    { status: 200, body: "index" },
    "nginx's redirect leads back through the route",
  );

  for (const [name, ...flags] of [["sized"], ["chunked", "--header", "Transfer-Encoding: chunked"]]) {
    t.equal((await curl(`/${name}`, "--upload-file", "upload.bin", ...flags)).status, 201);
    t.ok(readFileSync(join(site, "www/pub", name)).equals(UPLOAD), `a ${name} upload arrives whole`);
  }
  for (const climb of ["..", "%2e%2e", "a%2f..%2f.."])
    t.equal((await curl(`/${climb}/secret.txt`, "--path-as-is")).status, 400, climb);

  await server.stop();
  t.equal((await curl("/a.txt")).status, 502);
  await server.start();
  t.equal((await curl("/seen")).status, 200);
});
