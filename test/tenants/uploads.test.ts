import { readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { openEmbedded } from "#gateway/store/index";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { serve, serveProject, until } from "../support/gateway.ts";
import { postJson } from "../support/probe.ts";
import { ADMIN_TOKEN, answering, asTenant, client, createTenant } from "../support/tenants.ts";

const SECRET = "only-on-the-servers-disk";
const FILES = {
  "mik.toml": `
    [tenants]
    cpu_ms = 2000
    [tenants.small]
    max_scripts = 2
    max_script_kb = 1
    [tenants.hasty]
    cpu_ms = 100
    timeout_ms = 1000
    [tenants.deep]
    max_script_kb = 8192`,
  "secret.json": JSON.stringify({ SECRET }),
  "secret.js": `export default "${SECRET}";`,
  "secret.map": JSON.stringify({ version: 3, sources: [SECRET], names: [], mappings: "AAAA" }),
};
const gateway = await serve(t, FILES, { adminToken: ADMIN_TOKEN });
const acme = await createTenant(gateway, "acme");
const admin = client(gateway);

t.test("upload, fetch, list, roll back and delete", async (t) => {
  const source = `import { script, ok, type Host } from "mik-sdk";
    // Grüße \0 😀
    export default script((req, _host: Host) => ok({ path: req.path, tenant: req.tenant }));`;
  t.match(await acme.deploy("hello", source), { status: 201, body: { name: "hello", version: 1 } });
  t.same((await acme.run("hello/a/b?c")).body, { path: "/a/b", tenant: "acme" });
  t.match(await acme.deploy("hello", answering(2)), { status: 200, body: { version: 2 } });
  t.same((await acme.run("hello")).body, { value: 2 });
  t.equal((await acme.get("/scripts/hello?version=1")).body.source, source);
  t.match((await acme.get("/scripts")).body, { scripts: [{ name: "hello", version: 2 }] });

  t.match(await acme.send("POST", "/scripts/hello/rollback", { version: 1 }), { status: 200, body: { version: 1 } });
  t.match((await acme.run("hello")).body, { tenant: "acme" });
  t.match((await acme.get("/scripts/hello/versions")).body.versions, [{ version: 2, active: false }, { active: true }]);
  t.match(await acme.send("POST", "/scripts/hello/rollback", { version: 9 }), { status: 404 });
  t.match(await acme.send("POST", "/scripts/hello/rollback", { version: "1" }), { body: { code: "BAD_REQUEST" } });
  t.match(await acme.send("POST", "/scripts/hello/rollback", "{"), { body: { detail: /line 1, column 2/ } });

  t.equal((await acme.send("DELETE", "/scripts/hello")).status, 204);
  t.match(await acme.run("hello"), { status: 404, body: { code: "SCRIPT_NOT_FOUND" } });
  t.match(await acme.deploy("hello", answering("anew")), { status: 201, body: { version: 1 } });
  t.same((await acme.run("hello")).body, { value: "anew" });
});

t.test("every way to import the SDK works, zod included, and a contract is published", async (t) => {
  await acme.deploy(
    "typed",
    `#!/usr/bin/env node
    import { script as define, z } from "mik-sdk";
    import * as mik from "mik-sdk";
    const URL = "a constant";
    export default define({ body: z.object({ site: mik.z.url(), n: z.coerce.number().min(3) }) }, (req) => mik.ok([req.body, URL]));`,
  );
  const post = (body) => acme.run("typed", postJson(body));
  t.same((await post({ site: "https://a.example/", n: "4" })).body, [
    { site: "https://a.example/", n: 4 },
    "a constant",
  ]);
  t.match((await post({ n: 1 })).body.errors, [{ field: "site" }, { message: "must be at least 3" }]);

  const paths = async (id) => Object.keys((await (await gateway.fetch(`/_mik/openapi/tenant/${id}`)).json()).paths);
  t.same(await paths("acme"), ["/tenant/acme/script/typed"]);
  await acme.send("DELETE", "/scripts/typed");
  t.same(await paths("acme"), []);
  t.same(await paths("nobody"), []);
});

t.test("sources are read as editors save them", async (t) => {
  const text = `\ufeff// one\r\n${answering("é")}\r\n`;
  for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le"), Buffer.from(text, "utf16le").swap16()]) {
    await acme.deploy("saved", bytes);
    t.same((await acme.run("saved")).body, { value: "é" });
  }
  const latin1 = await acme.deploy("saved", Buffer.from(text.slice(1), "latin1"));
  t.match(latin1.body, { code: "INVALID_SCRIPT", detail: /UTF-8/, line: 2, column: 33 });
});

t.test("a refused upload says where, and changes nothing", async (t) => {
  const hasty = await createTenant(gateway, "hasty");
  await hasty.deploy("kept", answering(1));
  const cases = [
    ["export default () => {\n  const é = ;\n}", { line: 2, column: 13, detail: /Unexpected ";"/ }],
    ["", { detail: /no default export/ }],
    ["export default 5", { detail: /must be a function/ }],
    ['\nimport { okay } from "mik-sdk"; export default okay', { line: 2, column: 10, detail: /"okay"/ }],
    ['\n\n  throw new Error("early");\nexport default () => 1', { line: 3, detail: /Error: early/ }],
    ['\n\nconst table = JSON.parse("{");\nexport default () => table', { line: 3, detail: /SyntaxError/ }],
    ["for (;;) {}\nexport default () => 1", { detail: /limit/ }],
    ['const a = []; for (;;) a.push("x".repeat(1e6));\nexport default () => 1', { detail: /limit/ }],
    ["await new Promise(() => {});\nexport default () => 1", { detail: /limit/ }],
  ];
  for (const [source, expected] of cases) {
    t.match((await hasty.deploy("kept", source)).body, { status: 422, code: "INVALID_SCRIPT", ...expected }, source);
  }
  t.equal((await hasty.send("PUT", "/scripts/kept?dryRun=true", answering(2))).status, 204);
  t.equal((await hasty.send("PUT", "/scripts/kept?dry_run=true", answering(2))).status, 400, "a misspelt dry run");
  t.equal((await hasty.get("/scripts/kept/versions")).body.versions.length, 1);
  t.same((await hasty.run("kept")).body, { value: 1 });
});

t.test("compiling never reads the server's disk", async (t) => {
  const { dir } = gateway;
  const imports = [
    `import s from "${dir}/secret.js"; console.log(s);`,
    `import unused from "${dir}/secret.js";`,
    `import s from "${dir}/secret.json" with { type: "json" }; console.log(s);`,
    `import "file://${dir}/secret.js";`,
    `export * from "${dir}/secret.js";`,
    `import s = require("${dir}/secret.js"); console.log(s);`,
    `const load = () => require("${dir}/secret.json");`,
    `const load = (name) => import(\`${dir}/\${name}.js\`);`,
    'import "../../package.json";',
    'import "mik-sdk/gateway";',
    'import "mik:sdk";',
    'import "node:fs";',
    'import "zod";',
    'import "data:text/javascript,1";',
  ];
  for (const line of imports) {
    const { body } = await acme.deploy("nosy", `\n${line}\nexport default () => 1;`);
    t.match(body, { status: 422, line: 2, detail: /only "mik-sdk"/ }, line);
  }

  for (const url of [`${dir}/secret.map`, `file://${dir}/secret.map`]) {
    const source = `export default () => { throw new Error("x") };\n/// <reference path="${dir}/secret.js" />\n//# sourceMappingURL=${url}`;
    t.ok((await acme.deploy("nosy", source)).body.version);
    await acme.run("nosy");
    t.match((await acme.get("/logs")).body.logs.at(-1).stack, /nosy\.ts:1/);
  }
  await acme.deploy("nosy", `export default () => eval('import("${dir}/secret.js")');`);
  t.equal((await acme.run("nosy")).status, 500);
  t.notOk(readFileSync(join(dir, ".mik", "tenants.db")).includes(SECRET));
});

t.test("a source that breaks the compiler harms no other upload", async (t) => {
  const deep = await createTenant(gateway, "deep");
  const hostile = [deep.deploy("a", `export default ${"[".repeat(8e6)}`)];
  hostile.push(deep.deploy("b", `export default () => ${"[".repeat(20_000)}${"]".repeat(20_000)}`));
  t.equal((await acme.deploy("beside", answering(1))).status, 201);
  for (const { body } of await Promise.all(hostile)) t.match(body, { status: 422, detail: /compile|deep|stack/ });
  t.equal((await deep.deploy("a", answering(1))).status, 201);
});

t.test("sizes and counts are limited", async (t) => {
  const small = await createTenant(gateway, "small");
  t.match(await small.deploy("big", answering("x".repeat(1024))), { status: 413, body: { detail: /1024 bytes/ } });
  const results = await Promise.all(["a", "b", "c"].map((name) => small.deploy(name, answering(1))));
  t.same(results.map(({ status }) => status).sort(), [201, 201, 429]);
});

t.test("If-Match guards against lost updates", async (t) => {
  t.equal((await acme.deploy("guarded", answering(0), { "if-match": "*" })).status, 412);
  const tag = (await acme.deploy("guarded", answering(1), { "if-none-match": "*" })).headers.get("etag");
  t.equal((await acme.deploy("guarded", answering(0), { "if-none-match": "*" })).status, 412);
  t.equal((await acme.get("/scripts/guarded")).headers.get("etag"), tag);
  const rivals = await Promise.all(
    [2, 3].map((value) => acme.deploy("guarded", answering(value), { "if-match": tag })),
  );
  t.same(rivals.map(({ status }) => status).sort(), [200, 412]);
  for (const stale of [tag, "nonsense", "1) OR (1"]) {
    t.equal((await acme.send("DELETE", "/scripts/guarded", undefined, { "if-match": stale })).status, 412);
  }
});

t.test("the switch is atomic: calls in flight finish on the old version, and none fails", async (t) => {
  const slow =
    'export default async () => { console.log("began"); await new Promise((r) => setTimeout(r, 1500)); return { value: 0 } }';
  await acme.deploy("switch", slow);
  const inFlight = acme.run("switch");
  await until(async () => (await acme.get("/logs")).body.logs.some(({ message }) => message === "began"));
  await acme.deploy("switch", answering(1));

  let running = true;
  const statuses = new Set();
  const callers = Array.from({ length: 4 }, async () => {
    while (running) statuses.add((await acme.run("switch")).status);
  });
  for (let value = 2; value <= 12; value++) {
    await acme.deploy("switch", answering(value));
    t.same((await acme.run("switch")).body, { value });
  }
  running = false;
  await Promise.all(callers);
  t.same([...statuses], [200]);
  t.same((await inFlight).body, { value: 0 });
});

t.test("the management API's document is valid OpenAPI", async (t) => {
  const { Validator } = await import("@seriousme/openapi-schema-validator");
  const { body } = await admin.get("/openapi/management");
  t.same(await new Validator().validate(body), { valid: true });
  t.ok(body.paths["/_mik/tenants/{tenant}/scripts/{name}"].put.requestBody);
});

t.test("what another release compiled is compiled again from its source", async (t) => {
  await acme.deploy("old", answering("from source"));
  await gateway.close();
  const database = openEmbedded({ server: { data: join(gateway.dir, ".mik") } }, TENANTS_FORMAT);
  t.teardown(() => database.close());
  await database.write([{ sql: "UPDATE mik_script_versions SET compiler = 'old', code = x'00' WHERE name = 'old'" }]);
  const restarted = await serveProject(t, gateway.dir);
  t.same((await asTenant(restarted, acme).run("old")).body, { value: "from source" });
  t.same(await database.read("SELECT name FROM mik_script_versions WHERE compiler = 'old'"), []);
});
