import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { loadConfig } from "#gateway/config/index";
import { routes } from "../http/routing/support.ts";
import { mik, startMik } from "../support/cli.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";

const refusal = (source, overrides) =>
  loadConfig(source, overrides).then(
    () => "accepted",
    ({ message }) => message,
  );

t.test("an environment is laid over the rest", async (t) => {
  const dir = project(t, {
    "mik.toml": `
      server = { max_threads = 3, logging = false, http_allowed = ["a.example"] }
      services.shop = { kind = "database", url = "postgres://127.0.0.1/dev" }
      [env.production]
      server = { max_threads = 9, http_allowed = ["b.example"] }
      services.shop.url_env = "SHOP_URL"
      [env.staging]`,
    ".env": "SHOP_URL=postgres://127.0.0.1/live",
  });
  t.has(await loadConfig(dir), { env: undefined, server: { max_threads: 3 } });
  const { server, services } = await loadConfig(dir, { env: "production" });
  t.has(server, { max_threads: 9, logging: false });
  t.strictSame(server.http_allowed, ["b.example"], "a list is replaced");
  t.strictSame({ ...services.shop }, { kind: "database", url_env: "SHOP_URL" }, "and so is a key's alternative");
  t.has(await loadConfig(dir, { env: "staging" }), { env: "staging", server: { max_threads: 3 } });
});

t.test("an environment's routes go first, and in place of those that they repeat", async (t) => {
  const route = (path, script) => ({ path, script });
  const source = {
    routes: [route("/a", "base"), route("/b", "base")],
    env: { more: { routes: [route("/c", "own"), route("/a", "own")] }, none: { routes: [] } },
  };
  const listed = async (env) =>
    (await loadConfig(source, { env })).routes.map(({ paths, target }) => `${paths[0][0].text} ${target}`);
  t.strictSame(await listed("more"), ["c own", "a own", "b base"]);
  t.strictSame(await listed("none"), []);
});

t.test("--env beats MIK_ENV, and an unknown one is an error", async (t) => {
  const dir = project(t, { "mik.toml": "[env.production]\n[env.staging]", ".env": "MIK_ENV=staging" });
  t.equal((await loadConfig(dir)).env, "staging");
  t.equal((await loadConfig(dir, { env: "production" })).env, "production");
  t.match(await refusal(dir, { env: "constructor" }), /there is no \[env\.constructor\]/);
  t.match(await refusal(project(t, { ".env": "MIK_ENV=live" })), /MIK_ENV is "live", but there is no \[env\.live\]/);
  t.match(await mik(["run", "--env", "prod", "--port", "0"], { cwd: dir }), {
    code: 1,
    stderr: /no \[env\.prod\]\n {2}hint: did you mean "production"/,
  });
  t.match(await refusal(project(t, { "mik.toml": '[env]\nKEY = "a"' })), /mik\.toml:2:7: env\.KEY must be a table/);
});

t.test("included files are merged, and their routes come first", async (t) => {
  const dir = project(t, {
    "mik.toml": `include = ["parts/a.toml"]\nserver.logging = false${routes({ path: "/main", script: "a" })}`,
    "parts/a.toml": `\ufeffinclude = "b.toml"\r\nserver.max_threads = 3${routes({ path: "/a", static: "site" })}`,
    "parts/b.toml": `server.logging = false\nenv.production.server.max_threads = 9${routes({ path: "/b", script: "a" })}`,
  });
  const config = await loadConfig(dir, { env: "production" });
  t.has(config.server, { logging: false, max_threads: 9 });
  t.strictSame(
    config.routes.map(({ paths }) => paths[0][0].text),
    ["b", "a", "main"],
  );
  t.equal(config.routes[1].target, join(dir, "site"), "with paths from mik.toml's folder");
});

t.test("faults keep their file and line", async (t) => {
  const faultOf = (more, main = "", env = undefined) =>
    refusal(project(t, { "mik.toml": `include = ["more.toml"]\n${main}`, "more.toml": more }), { env });
  t.match(
    await faultOf("\n[server]\nprot = 1", "[server]\nlogging = true"),
    /^\S*more\.toml:3:1: unknown key server\.prot/,
  );
  t.match(
    await faultOf(routes({ path: "/a", script: "a" }), routes({ path: "b", script: "a" })),
    /^\S*mik\.toml:4:8: routes\[1\]\.path/,
  );
  t.match(await faultOf("[env.a.server]\nport = -1", "server.port = 1", "a"), /^\S*more\.toml:2:8: server\.port must/);
  t.match(await faultOf("port ="), /^\S*more\.toml:1:7: not valid TOML/);
  t.match(
    await faultOf("server.port = 1", "server.port = 2"),
    /^\S*mik\.toml:2:1: server\.port is also set in \S*more\.toml:1\n/,
  );
  t.match(
    await faultOf('include = ["mik.toml"]'),
    /^\S*more\.toml:1:12: \S*mik\.toml is included twice, or includes itself/,
  );
  t.match(await faultOf('include = ["*.toml"]'), /^\S*more\.toml:1:12: there is no file .*patterns are not expanded/s);
  t.match(await faultOf("include = [1]"), /^\S*more\.toml:1:12: include must be a list of files/);
  t.match(await faultOf('[server]\ninclude = ["a.toml"]'), /hint: put it at the top of the file/);
});

t.test("mik check checks every environment, and finds routes that are shadowed or name nothing", async (t) => {
  const cwd = project(t, {
    "mik.toml": `upstreams.billing.url = "http://127.0.0.1:1"${routes(
      { path: "/api/{*rest}", methods: ["GET"], script: "pay" },
      { path: "/api/{id}", methods: ["POST"], script: "pay" },
      { host: "a.example", path: "/api/orders", methods: ["GET", "POST"], script: "pay" },
      { path: "/api/orders", script: "pya" },
      { path: "bad", script: "pay" },
      { path: "/{*rest}", static: "dist" },
      { path: "/health", script: "pay" },
    )}\n[env.production]\nserver.prot = 1\nserver.tls_cert = "c.pem"\nserver.tls_key = "k.pem"\n[env.staging.scripts.absent]`,
    "scripts/pay.js": 'export default (_, host) => host.call("billing");',
  });
  const linesOf = (found) => found.map(({ line, message }) => `${line}: ${message}`);
  const { code, stdout } = await mik(["check", "--json"], { cwd });
  t.equal(code, 1);
  t.strictSame(linesOf(JSON.parse(stdout).errors), [
    "14: GET,POST a.example/api/orders is never reached: it is shadowed by routes[0] (GET /api/{*rest}) and routes[1] (POST /api/{id})",
    '20: there is no script named "pya"',
    '23: routes[4].path needs a "/" at the start of each path',
    "28: the folder dist does not exist",
    "35: unknown key server.prot (with --env production)",
    '38: there is no script named "absent" (with --env staging)',
  ]);
  t.strictSame(linesOf(JSON.parse(stdout).warnings), [
    "36: server.tls_cert: c.pem does not exist. (with --env production)",
  ]);
});

t.test("mik dev follows included files, and declares upstreams and placeholders", async (t) => {
  const cwd = project(t, {
    "mik.toml": 'include = ["more.toml"]',
    "more.toml": "",
    "billing.openapi.json": '{"openapi":"3.1.0","paths":{"/invoices":{"post":{}}}}',
    "scripts/a.js": "export default (req) => req.params;",
  });
  const gateway = await startMik(t, ["dev", "--port", "0"], { cwd });
  writeFileSync(
    join(cwd, "more.toml"),
    `upstreams.billing.url = "http://127.0.0.1:1"${routes({ path: "/{name}", script: "a" })}`,
  );
  await until(() =>
    gateway.fetch("/ada").then(
      ({ ok }) => ok,
      () => false,
    ),
  );
  const declared = readFileSync(join(cwd, "scripts/mik-env.d.ts"), "utf8");
  t.match(declared, /"billing":\s+\| \{ method: "POST"; path: "\/invoices"/);
  t.match(declared, /interface RouteParams \{\s+"name"\?: string;/);
});

const COUNTER = {
  "mik.toml":
    'services.db.kind = "database"\nscripts.count.services = ["db"]\n[env.production.services.db]\nurl_env = "DB_URL"',
  "migrations/db/001_visits.sql": "CREATE TABLE visits (id INTEGER)",
  "scripts/count.js": `export default async (_, host) => {
    await host.database("db").execute("INSERT INTO visits VALUES (1)");
    return [(await host.database("db").query("SELECT * FROM visits")).length, await host.kv.incr("visits")];
  };`,
};

async function visit(t, dir, options) {
  const gateway = await serveProject(t, dir, options);
  const counts = await (await gateway.fetch("/script/count")).json();
  await gateway.close();
  return counts;
}

t.test("an ephemeral gateway neither sees nor leaves any data", async (t) => {
  const dir = project(t, { ...COUNTER, "user-modules/acme/notes.txt": "" });
  const before = process.env.TMPDIR;
  const scratch = t.testdir();
  t.strictSame(await visit(t, dir), [1, 1]);
  process.env.TMPDIR = scratch;
  t.teardown(() => (before === undefined ? delete process.env.TMPDIR : Object.assign(process.env, { TMPDIR: before })));
  const gateway = await serveProject(t, dir, { ephemeral: true, adminToken: ADMIN_TOKEN });
  const [folder] = readdirSync(scratch).filter((name) => name.startsWith("mik-data-"));
  t.strictSame(await (await gateway.fetch("/script/count")).json(), [1, 1]);
  await createTenant(gateway, "acme");
  t.equal((await client(gateway).send("DELETE", "/tenants/acme")).status, 204);
  await gateway.close();
  t.strictSame(readdirSync(join(dir, "user-modules")), ["acme"]);
  t.notOk(existsSync(join(scratch, folder)));
  t.strictSame(await visit(t, dir), [2, 2]);
});

t.test(
  "one file gives SQLite in development and PostgreSQL in production",
  { skip: unlessInstalled("postgres") },
  async (t) => {
    const dir = project(t, { ...COUNTER, ".env": `DB_URL=${(await postgres(t)).url}` });
    const rows = async (env) => (await visit(t, dir, { env }))[0];
    t.strictSame([await rows(), await rows("production"), await rows("production"), await rows()], [1, 1, 2, 2]);
  },
);
