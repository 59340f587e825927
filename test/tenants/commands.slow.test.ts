import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { openEmbedded } from "#gateway/store/index";
import { mik, startMik } from "../support/cli.ts";
import { project, ROOT, serve, until } from "../support/gateway.ts";
import { ADMIN_TOKEN, answering, asTenant, createTenant } from "../support/tenants.ts";

const env = { MIK_ADMIN_TOKEN: ADMIN_TOKEN };

t.test("a tenant's day on the command line", async (t) => {
  const gateway = await serve(t, {}, { adminToken: ADMIN_TOKEN });
  const cwd = project(t, {
    ".env": `MIK_URL=${gateway.url}`,
    "hello.ts": `import { script } from "mik-sdk"; import { greet } from "./lib/greet.ts"; export default script(greet);`,
    "lib/greet.ts": `import word from "word";\nexport function greet(req) {\n  if (req.query.fail) throw new Error("\\x1b[2J");\n  return { word };\n}`,
    "node_modules/word/index.js": 'module.exports = "hi";',
    "plain.ts": Buffer.from(`\ufeff${answering(2)}`, "utf16le"),
    "broken.ts": "export default () => {\n  let = ;\n}",
  });
  const token = (await mik(["tenant", "create", "acme"], { cwd, env })).stdout.trim();
  const acme = asTenant(gateway, { id: "acme", token });
  const run = (...args) => mik(args, { cwd, env: { MIK_TOKEN: token } });

  const [offline, dry, broken, tokenless] = await Promise.all([
    mik(["deploy", "hello.ts", "--dry-run"], { cwd }),
    run("deploy", "hello.ts", "--dry-run"),
    run("deploy", "broken.ts"),
    mik(["deploy", "hello.ts"], { cwd }),
  ]);
  t.match(
    [offline, dry],
    [
      { code: 0, stderr: /compiles/ },
      { code: 0, stderr: /Nothing was changed/ },
    ],
  );
  t.match(
    [broken, tokenless],
    [
      { code: 1, stderr: /broken\.ts:2:9/ },
      { code: 1, stderr: /MIK_TOKEN/ },
    ],
  );
  t.same((await acme.get("/scripts")).body.scripts, []);

  t.match((await run("deploy", "hello.ts")).stdout, `version 1 is live at ${gateway.url}/tenant/acme/script/hello`);
  t.same((await acme.run("hello")).body, { word: "hi" });
  await acme.run("hello?fail=1");
  await run("deploy", "plain.ts", "--name", "hello", "--if-match", "1");
  const [logs, source, stale, list] = await Promise.all([
    run("tenant", "logs"),
    run("tenant", "source", "hello"),
    run("deploy", "hello.ts", "--if-match", "1"),
    mik(["tenant", "list", "--json"], { cwd, env }),
  ]);
  t.match(logs.stdout, /Error: \\u001b\[2J\n.*lib\/greet\.ts:3/, "stacks name the bundled files; text stays text");
  t.equal(source.stdout, answering(2));
  t.match(stale, { code: 1, stderr: /412/ });
  t.match(JSON.parse(list.stdout), { tenants: [{ id: "acme" }] });

  t.match((await run("rollback", "hello")).stdout, "version 1 is live");
  t.same((await acme.run("hello")).body, { word: "hi" });
  for (const command of ["logs", "rotate"]) {
    t.match(await mik(["tenant", command, "--tenant", "acme"], { cwd, env }), { code: 0, stdout: /\S/ }, command);
  }
  t.match(await mik(["tenant", "delete", "acme"], { cwd, env }), { code: 0 });
  await gateway.close();
  t.match(await run("tenant", "scripts"), { code: 1, stderr: /No answer from/ });
});

t.test("a script that imports only types from another file can be deployed", async (t) => {
  const cwd = project(t, {
    "types.ts": "export interface Order { id: string }",
    "order.ts": 'import { type Order } from "./types.ts";\nexport default (): Order => ({ id: "a" });',
    "module.ts": '\nimport { ok } from "mik-sdk/testing";\nexport default () => ok();',
  });
  t.match(await mik(["deploy", "order.ts", "--dry-run"], { cwd }), { code: 0, stderr: /compiles/ });
  t.match(await mik(["deploy", "module.ts", "--dry-run"], { cwd }), { code: 1, stderr: /^module\.ts:2:20: / });
});

t.test("an acknowledged upload survives kill -9", async (t) => {
  const cwd = project(t);
  const acknowledged = new Map();
  let credentials;
  for (let round = 0; ; round++) {
    const gateway = await startMik(t, ["run", "--port", "0"], { cwd, env });
    credentials ??= await createTenant(gateway, "acme");
    const acme = asTenant(gateway, credentials);
    for (const [path, source] of acknowledged) t.equal((await acme.get(path)).body.source, source, path);
    if (round > 0) t.equal((await acme.run(`r${round - 1}-0`)).status, 200);
    if (round === 3) break;

    acknowledged.clear();
    const uploaders = [0, 1, 2].map(async (uploader) => {
      for (let count = 0; ; count++) {
        const [name, source] = [`r${round}-${uploader}`, answering([round, uploader, count])];
        acknowledged.set(`/scripts/${name}?version=${(await acme.deploy(name, source)).body.version}`, source);
        if (acknowledged.size === 4 + round) gateway.child.kill("SIGKILL");
      }
    });
    await Promise.allSettled([gateway.exited, ...uploaders]);
  }
});

t.test(
  "a disk that takes no more is a clear error, and nothing is lost",
  { skip: process.platform === "win32" && "needs ulimit" },
  async (t) => {
    const cwd = project(t);
    const command = 'ulimit -f 2048; unset NODE_OPTIONS; exec "$@" run --port 0';
    const args = ["-c", command, "sh", process.execPath, join(ROOT, "dist/gateway/cli/main.js")];
    const child = spawn("/bin/sh", args, { cwd, env: { ...process.env, ...env }, stdio: ["ignore", "ignore", "pipe"] });
    const closed = once(child, "close");
    t.teardown(() => child.kill("SIGKILL") && closed);
    let output = "";
    child.stderr.on("data", (text) => {
      output += text;
    });
    const url = await until(() => /listening on (\S+)\n/.exec(output)?.[1]);
    const acme = await createTenant({ fetch: (path, init) => fetch(url + path, init) }, "acme");

    let value = 0;
    let answer;
    do answer = await acme.deploy("s", `${answering(++value)} // ${"x".repeat(400_000)}`);
    while (answer.status < 300 && value < 10);
    t.match(answer.body, { code: "UNAVAILABLE", detail: /disk.*full/ });
    t.notMatch(answer.body.detail, cwd);
    t.same((await acme.run("s")).body, { value: value - 1 });
    t.equal((await acme.deploy("s", answering("small"))).body.version, value);
  },
);

t.test("data of a newer format stops the start, and is not touched", async (t) => {
  const cwd = project(t);
  const future = { name: "tenants", migrations: () => Array.from({ length: 99 }, (_, n) => `CREATE TABLE t${n} (a)`) };
  const database = openEmbedded({ server: { data: join(cwd, ".mik") } }, future);
  await database.write([]);
  await database.close();
  const before = readFileSync(join(cwd, ".mik", "tenants.db"));
  t.match(await mik(["run", "--port", "0"], { cwd }), {
    code: 1,
    stderr: /tenants\.db: a newer version of mik.*format 99/,
  });
  t.ok(readFileSync(join(cwd, ".mik", "tenants.db")).equals(before));
});
