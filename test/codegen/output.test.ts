import { existsSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { checkSchema } from "#gateway/codegen/index";
import { openProject } from "#gateway/codegen/project";
import { loadBuildConfig } from "#gateway/config/index";
import { project, serveProject } from "../support/gateway.ts";
import { typeErrors } from "../support/types.ts";
import { codegen, save, snapshot } from "./support.ts";

const SHOP = readFileSync(new URL("shop.ro", import.meta.url), "utf8");
const PING = 'api Ping { method: GET  path: "/ping"  response: String }';

/** Names that generated code uses itself, and texts that would end a string or a comment. */
const TEXT = "'); DROP TABLE x; -- \\ ${a} ` */ </script> \u2028 $& \t";
const AWKWARD = `
  model Date { at DateTime @default(now)  z z?  class Promise  new DateSchema?  default String @default("${TEXT}") }
  type z { next: z?  import: Json @default("[1]")  self: { self: Date[] }? }
  type Promise {}  type DateSchema { state: State }  type State {}  type Record {}  type QueryParams { r: Record }
  type testRequest { q: QueryParams?  date: Date }  type JsonSchema { json: Json? }
  api test { method: POST  path: "/it's/\`$'/é/:class"  body: testRequest  response: testRequest  middlewares: [api, "if", "a-b", a_b] }
  api delete { method: DELETE  path: "/"  response: JsonSchema?  triggers: [EventPayloads, toString] }
  event EventPayloads { payload: Date  handler: [event, handler, constructor] }  event HttpResponse { handler: [error] }
  cron cron { schedule: "0 0 1 1 *" }`;

const check = async (dir) => checkSchema(await openProject(dir));

t.test("generated code and stubs pass the strictest type check", async (t) => {
  const dir = project(t, {
    "schema/shop.ro": SHOP,
    "schema/awkward.ro": AWKWARD,
    "misuse.ts": `import type { State } from "./src/generated/state.js";
      import type { User } from "./src/generated/models/User.js";
      export function misuse(state: State, user: User) {
        // @ts-expect-error
        state.setPayload("Welcomed", { name: 1 });
        // @ts-expect-error
        user.email.length;
        return user.posts?.[0]?.author?.createdAt?.getTime();
      }`,
  });
  await codegen(dir);
  const files = Object.keys(snapshot(dir)).filter((path) => path.endsWith(".ts"));
  const flags = [
    "noUnusedLocals",
    "noUnusedParameters",
    "noUncheckedIndexedAccess",
    "exactOptionalPropertyTypes",
    "verbatimModuleSyntax",
  ];
  const options = { allowImportingTsExtensions: false, ...Object.fromEntries(flags.map((flag) => [flag, true])) };
  t.equal(typeErrors(dir, files, options), "");
});

t.test("names and texts from a schema stay names and texts", async (t) => {
  const passing = ["api", "if", "a-b", "a_b"].map((name) => [
    `src/middlewares/${name}.ts`,
    "export const handler = () => {};",
  ]);
  const dir = project(t, {
    ...Object.fromEntries(passing),
    "schema/a.ro": AWKWARD,
    "src/handlers/api/test.ts": "export const handler = (req) => ({ data: req.body });",
  });
  await codegen(dir);
  const gateway = await serveProject(t, dir);
  const response = await gateway.fetch("/it's/`$'/é/1", {
    method: "POST",
    body: Buffer.from('{"date":{"class":{},"z":{}}}'),
  });
  t.has(await response.json(), { date: { default: TEXT, z: { import: [1] } } });
  t.equal((await gateway.fetch("/", { method: "DELETE" })).status, 501);
});

t.test("a long ring of relations loads within a script's memory", async (t) => {
  const models = Array.from(
    { length: 300 },
    (_, at) => `model M${at} { a Int  b Int  c Int  d Int  e Int  f Int  next M${(at + 1) % 300} }`,
  );
  const dir = project(t, {
    "mik.toml": "codegen.cpu_ms = 30000",
    "schema/a.ro": `${models.join("\n")} api A { method: GET  path: "/"  response: M0 }`,
  });
  await codegen(dir);
  t.equal((await (await serveProject(t, dir)).fetch("/")).status, 501);
});

t.test("the output depends on the declarations alone", async (t) => {
  const declarations = SHOP.split(/\n(?=\w)/).reverse();
  const one = project(t, { "schema/shop.ro": SHOP });
  const other = project(t, Object.fromEntries(declarations.map((text, at) => [`schema/${at % 3}/${at}.ro`, text])));
  await Promise.all([codegen(one), codegen(other)]);
  t.strictSame(snapshot(other), snapshot(one));

  const file = join(one, "mik.generated.toml");
  save(one, "mik.generated.toml", `\ufeff${readFileSync(file, "utf8").replaceAll("\n", "\r\n")}`);
  const { mtimeMs } = statSync(file);
  t.has(await codegen(one), { written: 0, removed: 0, stubs: [], hasAddedInclude: false });
  t.equal(statSync(file).mtimeMs, mtimeMs, "git's line ends make no file stale");
});

t.test("it drops what the schema no longer has, and nothing of anyone else's", async (t) => {
  const own = {
    "scripts/api-Mine.ts": "mine",
    "src/generated/client.ts": "another tool's",
    "src/handlers/api/Echo.ts": "",
  };
  const [dir, fresh] = [project(t, { ...own, "schema/a.ro": SHOP }), project(t, { ...own, "schema/a.ro": PING })];
  await Promise.all([codegen(dir), codegen(fresh)]);
  save(dir, "src/handlers/api/GetUser.ts", "written since");
  const before = snapshot(dir);
  save(dir, "schema/a.ro", PING);
  t.ok((await codegen(dir)).unused.includes(join(dir, "src/middlewares/auth.ts")));
  const handlers = Object.entries(before).filter(([path]) => /^src\/(handlers|middlewares)/.test(path));
  t.strictSame(snapshot(dir), { ...snapshot(fresh), ...Object.fromEntries(handlers) });
  t.has(snapshot(dir), own);
  t.notOk(existsSync(join(dir, "src/generated/models")));

  rmSync(join(dir, "schema"), { recursive: true });
  await codegen(dir);
  t.strictSame((await loadBuildConfig(dir)).routes, []);
  await t.rejects(codegen(project(t)), /There are no .ro files/);
});

t.test("it changes nothing if the schema has an error, or a file is in the way", async (t) => {
  const dir = project(t, { "schema/a.ro": `${PING} type A { a: B }`, "scripts/api-Ping.ts": "mine" });
  const before = snapshot(dir);
  await t.rejects(codegen(dir), /no type named "B"/);
  save(dir, "schema/a.ro", PING);
  await t.rejects(codegen(dir), /api-Ping.ts: .* was not written by mik codegen/);
  t.strictSame(snapshot(dir), before);
});

t.test("mik.toml gets its include, or a warning", async (t) => {
  const dir = project(t, { "schema/a.ro": PING, "mik.toml": "\ufeff[server]\r\nport = 1\r\n", "more.toml": "" });
  await codegen(dir);
  t.equal(snapshot(dir)["mik.toml"], '\ufeffinclude = ["mik.generated.toml"]\r\n\r\n[server]\r\nport = 1\r\n');
  for (const toml of [Buffer.from('include = ["more.toml"]'), Buffer.from("\ufeff[server]", "utf16le")]) {
    save(dir, "mik.toml", toml);
    t.match((await codegen(dir)).warnings, [{ message: "mik.generated.toml is not included" }]);
    t.strictSame(readFileSync(join(dir, "mik.toml")), toml);
  }
});

t.test("[codegen] reaches each script, below its own table", async (t) => {
  const toml = `server.scripts = "app/served"
    auth.secret_env = "KEY"
    codegen = { scopes = ["a"], timeout_ms = 5, env = { URL = 'C:\\ "dev"', MODE = "m" } }
    scripts.api-Echo = { scopes = [], timeout_ms = 7 }
    events.Unheard.scripts = ["mine"]
    env.production.codegen = { timeout_ms = 6, env.URL = "live" }`;
  const dir = project(t, { "schema/a.ro": SHOP, "mik.toml": toml });
  t.strictSame((await codegen(dir)).warnings, [], "an event of mik.toml is declared");
  t.match(snapshot(dir)["app/served/api-Echo.ts"], '"../../src/handlers/api/Echo.js"');
  const keysIn = async (env) => {
    const { scripts } = await loadBuildConfig(dir, { env });
    return ["api-GetUser", "api-Echo", "cron-Sweep"].map((name) => [
      scripts[name].scopes,
      scripts[name].timeout_ms,
      scripts[name].env.URL,
    ]);
  };
  t.strictSame(await keysIn(null), [
    [["a"], 5, 'C:\\ "dev"'],
    [[], 7, 'C:\\ "dev"'],
    [[], 5, 'C:\\ "dev"'],
  ]);
  t.strictSame(await keysIn("production"), [
    [["a"], 6, "live"],
    [[], 7, "live"],
    [[], 6, "live"],
  ]);
  save(dir, "mik.toml", '[codegen]\nservice = ["db"]');
  await t.rejects(codegen(dir), /mik.toml:2:1: unknown key codegen.service.*did you mean "services"/s);
  save(dir, "mik.toml", '[codegen]\nservices = ["db"]');
  await t.rejects(codegen(dir), /mik.toml:2:13: there is no \[services.db\]/);
});

t.test("settings that are too large for one file are divided", async (t) => {
  const sockets = Array.from({ length: 30 }, (_, at) => `ws S${at} { path: "/${at ? `s${at}` : ":any"}" }`);
  const dir = project(t, {
    "schema/a.ro": sockets.join("\n"),
    "mik.toml": `codegen.env.LONG = "${"x".repeat(36_000)}"`,
  });
  await codegen(dir);
  const { routes, scripts, files } = await loadBuildConfig(dir);
  t.strictSame([files.size, Object.keys(scripts).length, routes.length, routes.at(-1).target], [3, 30, 30, "ws-S0"]);
});

t.test("the check finds missing handlers and stale files, and writes nothing", async (t) => {
  const dir = project(t, { "schema/a.ro": PING });
  await codegen(dir);
  t.has(await check(dir), { errors: { length: 0 }, warnings: { length: 0 } });
  const changes = {
    "a changed declaration": () => save(dir, "schema/a.ro", PING.replace("String", "Int")),
    "an edited file": () => save(dir, "scripts/api-Ping.ts", `${snapshot(dir)["scripts/api-Ping.ts"]}// more`),
    "a deleted file": () => rmSync(join(dir, "src/generated/serve/api.ts")),
    "a changed grant": () => save(dir, "mik.toml", `${snapshot(dir)["mik.toml"]}codegen.cpu_ms = 5`),
    "a removed declaration": () => save(dir, "schema/a.ro", ""),
  };
  for (const [what, change] of Object.entries(changes)) {
    change();
    const before = snapshot(dir);
    t.match(
      await check(dir),
      { errors: { length: 0 }, warnings: [{ message: /is stale/, hint: "run mik codegen" }] },
      what,
    );
    t.strictSame(snapshot(dir), before);
    await codegen(dir);
  }
  save(dir, "schema/a.ro", "\nevent A { handler: [absent] }");
  t.match((await check(dir)).errors, [{ line: 2, column: 21, message: "there is no src/handlers/events/absent.ts" }]);
});
