import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { Agent, createServer as createSecureServer } from "node:https";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { connect as connectTls } from "node:tls";
import t from "tap";
import { CLIENT_LIMITS } from "#gateway/http/limits";
import { selfSigned } from "../../capabilities/fetch/certificate.ts";
import { listen } from "../../capabilities/fetch/support.ts";
import { startMik } from "../../support/cli.ts";
import { project, serve, until } from "../../support/gateway.ts";
import { ask, backend, begin, hasLogged, routes } from "./support.ts";

const [first, second] = [selfSigned("first"), selfSigned("second")];
const TRUSTING = { ca: [first.cert, second.cert], checkServerIdentity: () => undefined };
const SETTINGS = 'server = { tls_cert = "cert.pem", tls_key = "key.pem" }\n';
const FILES = {
  "mik.toml": SETTINGS,
  "cert.pem": first.cert,
  "key.pem": first.key,
  "scripts/url.js": "export default { fetch: (request) => new Response(request.url) };",
  "scripts/large.js": "export default () => new Uint8Array(10 * 2 ** 20);",
};

function withLimits(t, limits) {
  const before = { ...CLIENT_LIMITS };
  Object.assign(CLIENT_LIMITS, { checkEveryMs: 50 }, limits);
  t.teardown(() => Object.assign(CLIENT_LIMITS, before));
}

async function plainSocket(gateway) {
  const socket = connect(Number(new URL(gateway.url).port), "127.0.0.1").on("error", () => undefined);
  await once(socket, "connect");
  return socket.resume();
}

t.test("guests and upstreams are told that the request came by HTTPS", async (t) => {
  const upstream = await backend(t);
  const gateway = await serve(t, {
    ...FILES,
    "mik.toml": `${SETTINGS}upstreams.up.url = "${upstream.url}"${routes({ path: "/up", upstream: "up" })}`,
    // As Windows saves it, and with the key in the same file.
    "cert.pem": `\ufeff${first.key}${first.cert}`.replaceAll("\n", "\r\n"),
  });
  t.match(gateway.url, /^https:\/\/127\.0\.0\.1:\d+$/);
  t.match((await ask(gateway, "/script/url", TRUSTING)).body, /^https:\/\//);
  t.has((await ask(gateway, "/up", TRUSTING)).body.headers, { "x-forwarded-proto": "https" });
  await t.rejects(fetch(gateway.url.replace("https", "http")), "plain HTTP is not served");
});

t.test("the certificate is replaced under load, and no request is lost", async (t) => {
  const gateway = await serve(t, FILES);
  const kept = new Agent({ keepAlive: true });
  t.teardown(() => kept.destroy());
  const answers = [];
  let isLoading = true;
  const loads = [false, false, kept].map(async (agent) => {
    while (isLoading) answers.push(await ask(gateway, "/health", { ...TRUSTING, agent }));
  });
  const certificates = () => new Set(answers.map(({ certificate }) => certificate.fingerprint256).filter(Boolean));

  gateway.write("cert.pem", second.cert);
  await until(() =>
    hasLogged(gateway, /the last one still serves: server\.tls_key: .* is not the key of the first certificate/),
  );
  t.equal(certificates().size, 1, "half of a pair is not taken");
  gateway.write("key.pem", second.key);
  await until(() => certificates().size === 2);
  isLoading = false;
  await Promise.all(loads);
  t.strictSame([...new Set(answers.map(({ status }) => status))], [200]);
});

t.test("a handshake that never ends is cut off, however it trickles", async (t) => {
  withLimits(t, { headersMs: 300 });
  const gateway = await serve(t, FILES);
  const [silent, trickling] = [await plainSocket(gateway), await plainSocket(gateway)];
  // The start of a ClientHello of 16,000 bytes.
  trickling.write(Buffer.from([0x16, 3, 1, 0x3e, 0x80]));
  const timer = setInterval(() => trickling.write("\x01"), 20);
  t.teardown(() => clearInterval(timer));
  await t.resolves(until(() => silent.closed && trickling.closed));

  const mute = connectTls({ ...TRUSTING, host: "127.0.0.1", port: Number(new URL(gateway.url).port) });
  await t.resolves(once(mute.resume(), "close"), "as is a client that sends no request after it");
});

t.test("handshakes count against the limit on connections", async (t) => {
  withLimits(t, { connections: 4, headersMs: 200_000 });
  const gateway = await serve(t, { ...FILES, "mik.toml": SETTINGS.replace("{", "{ max_concurrent_requests = 1,") });
  const sockets = [];
  for (let count = 0; count < 4; count++) sockets.push(await plainSocket(gateway));
  t.equal((await ask(gateway, "/health", TRUSTING)).status, 200);
  await until(() => sockets[0].closed);
  await gateway.close();
  await t.resolves(
    until(() => sockets.every(({ closed }) => closed)),
    "and do not outlast the gateway",
  );
});

t.test("a client that stops reading is cut off", async (t) => {
  withLimits(t, { readingMs: 200 });
  const gateway = await serve(t, FILES);
  const { outgoing, response } = begin(gateway, "/script/large", TRUSTING);
  outgoing.end();
  (await response).on("error", () => undefined);
  await t.resolves(until(() => gateway.logs.some(({ code }) => code === "REQUEST_TIMEOUT")));
  t.equal((await ask(gateway, "/health", TRUSTING)).status, 200);
});

t.test("a wrong file or key is one sentence", async (t) => {
  const locked = createPrivateKey(first.key).export({
    type: "pkcs8",
    format: "pem",
    cipher: "aes-128-cbc",
    passphrase: "x",
  });
  const cases = [
    [{ "mik.toml": SETTINGS.replace("cert.pem", "absent.pem") }, /^server\.tls_cert: \S*absent\.pem does not exist\.$/],
    [{ "cert.pem": first.key }, /^server\.tls_cert: \S*cert\.pem holds a private key, not a certificate\.$/],
    [{ "cert.pem": first.cert.slice(0, 200) }, /^server\.tls_cert: \S*cert\.pem is not a certificate in PEM form.*$/],
    [{ "key.pem": first.cert }, /^server\.tls_key: \S*key\.pem holds a certificate, not a private key\.$/],
    [{ "key.pem": "" }, /^server\.tls_key: \S*key\.pem is not a private key in PEM form\.$/],
    [{ "key.pem": locked }, /^server\.tls_key: \S*key\.pem has a passphrase.*$/],
    [
      { "key.pem": second.key },
      /^server\.tls_key: \S*key\.pem is not the key of the first certificate in \S*cert\.pem\.$/,
    ],
    [{ "mik.toml": 'server.tls_cert = "cert.pem"' }, /server\.tls_cert needs server\.tls_key beside it/],
  ];
  for (const [files, message] of cases) await t.rejects(serve(t, { ...FILES, ...files }), { message });
});

t.test("an https upstream is verified, and one that never shakes hands is passed over", async (t) => {
  const urlOf = async (server) => `https://localhost:${(await listen(t, server)).server.address().port}`;
  const answer = ({ method, socket }, response) => response.end(`${method} to ${socket.servername}`);
  const [trusted, untrusted] = [selfSigned("localhost"), selfSigned("localhost")];
  const urls = {
    good: await urlOf(createSecureServer(trusted, answer)),
    untrusted: await urlOf(createSecureServer(untrusted, answer)),
    misnamed: await urlOf(createSecureServer(first, answer)),
    mute: await urlOf(createServer()),
  };
  const cwd = project(t, {
    "ca.pem": trusted.cert + first.cert,
    "mik.toml": `[upstreams]
      untrusted.url = "${urls.untrusted}"
      misnamed.url = "${urls.misnamed}"
      pair.urls = ["${urls.mute}", "${urls.good}"]
      ${routes(...["untrusted", "misnamed", "pair"].map((upstream) => ({ path: `/${upstream}`, upstream })))}`,
  });
  // Node reads the certificates that it trusts only as it starts.
  const env = { NODE_EXTRA_CA_CERTS: join(cwd, "ca.pem") };
  const gateway = await startMik(t, ["run", "--port", "0"], { cwd, env });

  t.equal(await (await gateway.fetch("/pair", { method: "POST" })).text(), "POST to localhost");
  t.equal((await gateway.fetch("/untrusted")).status, 502);
  t.equal((await gateway.fetch("/misnamed")).status, 502);
  const causes = [/SELF_SIGNED_CERT/, /CERT_ALTNAME_INVALID/, /left out until it answers/];
  await t.resolves(until(() => causes.every((cause) => cause.test(gateway.output.stdout))));
});
