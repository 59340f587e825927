/** The table and the channel themselves. What each capability does is tested beside it, and in sdk/conformance/. */
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { openTestServices } from "mik-sdk/gateway";
import { createTestHost } from "mik-sdk/testing";
import t from "tap";
import * as listed from "#sdk/capabilities/index";
import { project, ROOT, serve } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";
import { outcome, postJson } from "../support/probe.ts";
import { listen } from "./fetch/support.ts";
import { servicesToml } from "./services/support.ts";

const PART = Buffer.alloc(700_000, 7);
const upstream = await listen(t, async (_, response) => {
  for (let count = 0; count < 10; count++)
    await new Promise((resolve) => response.write(PART, () => setTimeout(resolve, 20)));
  response.end();
});

const gateway = await serve(t, {
  "mik.toml": `${servicesToml()}
    [scripts.reader]
    http_allowed = ["${new URL(upstream.url).host}"]
    cpu_ms = 20000
    [scripts.spin]
    cpu_ms = 60
    [scripts.amends]
    env = { A = "1" }
    [scripts.forger]
    services = ["db"]
    [modules.shared]
    isolation = "shared"
    services = ["cache"]`,
  "scripts/reader.js": `export default async (req, host) => {
    const bytes = (await host.fetch("${upstream.url}")).bytes();
    return [bytes.length, bytes.indexOf(0)];
  };`,
  "scripts/spin.js": "export default () => { for (;;); };",
  "scripts/forger.js": `
    const forge = (edit) => { Object.prototype.toJSON = function () { return "service" in this ? edit({ ...this, toJSON: undefined }) : this; }; };
    export default async (req, host) => {
      const db = host.database();
      if (req.path === "/method") forge((value) => ({ ...value, method: "forgetTenant" }));
      if (req.path === "/bytes") forge((value) => ({ ...value, args: [null, "SELECT $1, $2", [["bytes", 0, 1], ["bytes", 0, 1]]] }));
      if (req.path !== "/together") return db.query("SELECT $1 AS a", [Uint8Array.of(1)]).then(() => "answered", () => "caught");
      return new Promise((resolve) => db.transaction((tx) => {
        const { push } = Array.prototype;
        Array.prototype.push = function (item) { return item?.waiter ? 1 : push.call(this, item); };
        // The first is slow, so that it is still open when the second arrives.
        const slow = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000000) SELECT count(*) FROM n";
        return Promise.all([slow, "SELECT 1"].map((sql) => tx.query(sql).then(() => resolve("answered"), (thrown) => resolve(thrown.message))));
      }));
    };`,
  "scripts/web.js": `export default (req) => {
      Array.prototype.toJSON = () => { delete Array.prototype.toJSON; return req.body; };
      return btoa("a");
    };`,
  "scripts/amends.js": `const handler = (req, host) => {
      host.env = { ...host.env, B: "2" };
      host.secrets = { KEY: "k" };
      return [host.env, host.secrets];
    };
    export default Object.assign(handler, { describe: "a note", serve: true });`,
  "modules/shared.wasm": await buildModule(`import { routes } from "mik-sdk";
    let kept;
    export default routes({
      "POST /keep": (req, ctx) => { kept = { req, cache: ctx.cache("cache") }; },
      "POST /body": () => { try { return kept.req.text(); } catch (thrown) { return thrown.message; } },
      "GET /again": async (req, ctx) => [await kept.cache.incr("n"), await ctx.step("once a job", () => "ran")],
    });`),
});
const get = async (path, init) => (await gateway.fetch(path, init)).json();

t.test("every capability is one line, one SDK file and one folder", async (t) => {
  const names = Object.keys(listed).sort();
  const files = readdirSync(join(ROOT, "sdk/capabilities")).map((file) => file.replace(".ts", ""));
  t.strictSame(files.filter((file) => file !== "index").sort(), names);
  const folders = readdirSync(join(ROOT, "gateway/capabilities"));
  const hasIndex = (name) => name !== "services" && existsSync(join(ROOT, "gateway/capabilities", name, "index.ts"));
  t.strictSame(folders.filter(hasIndex).sort(), names);
  const unfaked = Object.entries(listed).filter(([, capability]) => capability.stub && !capability.fake);
  t.strictSame(unfaked, [], "and each that guests can name works in the test host");
});

t.test("a script's test gets services and fetch", async (t) => {
  const { services, close } = await openTestServices(join(project(t, { "mik.toml": servicesToml() }), "mik.toml"));
  t.teardown(close);
  const { database, cache, fetch, fetches } = createTestHost({}, { services, fetch: ({ url }) => ({ url }) });
  t.strictSame(await database().queryOne("SELECT $1 AS n", [1]), { n: 1 });
  t.equal(await cache("cache").incr("n", 2), 2);
  t.strictSame((await fetch("https://example.com/")).body, { url: "https://example.com/" });
  t.equal(fetches.length, 1);
});

t.test("a streamed body arrives whole while other guests push its reader from thread to thread", async (t) => {
  let isReading = true;
  const reading = Promise.all([get("/script/reader"), get("/script/reader")]).finally(() => {
    isReading = false;
  });
  while (isReading) await Promise.all([get("/script/spin"), get("/script/spin")]);
  t.strictSame(await reading, Array(2).fill([10 * PART.length, -1]));
});

t.test("a guest that forges a message is stopped", async (t) => {
  t.equal(await get("/script/forger"), "answered");
  for (const path of ["method", "bytes"])
    t.equal(await outcome(gateway.fetch(`/script/forger/${path}`)), "SCRIPT_ERROR", path);
  t.match(await get("/script/forger/together"), /one thing at a time/);
});

t.test("a forged argument cannot pass the limits of the web globals' work on the host", async (t) => {
  const forged = (question) => gateway.fetch("/script/web", postJson(question));
  t.equal(await (await forged(["btoa", null])).json(), "YQ==");
  for (const question of [
    ["parseUrl", null, ["http://example.com"]],
    ["updateUrl", null, "host", ["example.com"]],
    ["randomBytes", [1]],
  ]) {
    t.equal(await outcome(forged(question)), "SCRIPT_ERROR", JSON.stringify(question));
  }
  t.equal(await (await forged(["btoa", ["b"]])).json(), "YQ==", "only the body is read");
});

t.test("a script may replace its settings, and give its handler members of its own", async (t) => {
  t.strictSame(await get("/script/amends"), [{ A: "1", B: "2" }, { KEY: "k" }]);
});

t.test("a module that keeps its memory keeps its handles, and nothing of an earlier job", async (t) => {
  await gateway.fetch("/run/shared/keep", { method: "POST", body: "first".repeat(1000) });
  t.match(await get("/run/shared/body", { method: "POST", body: "another's" }), /request that has ended/);
  t.strictSame(
    [await get("/run/shared/again"), await get("/run/shared/again")],
    [
      [1, "ran"],
      [2, "ran"],
    ],
  );
});
