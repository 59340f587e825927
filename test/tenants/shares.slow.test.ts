/** Whatever tenants draw on together, one of them cannot take it all. */
import { setMaxListeners } from "node:events";
import t from "tap";
import { ConnectionQueue } from "#gateway/capabilities/database/queue";
import { ModuleSource } from "#gateway/compile/component/source";
import { Cancellation } from "#gateway/core/cancellation";
import { Shares } from "#gateway/core/shares";
import { BodyBudget, CLIENT_LIMITS, Reservation } from "#gateway/http/limits";
import { listen, client as outboundClient, result } from "../capabilities/fetch/support.ts";
import { serve, until } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";
import { outcome, timesLogged } from "../support/probe.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";

const app = await buildModule(`
  import { routes, ok } from "mik-sdk/module";
  const ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n";
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  export default routes({
    "GET /slow": (_, ctx) => (ctx.log.info("reading"), ctx.database("db").query(ENDLESS)),
    "GET /count": async (_, ctx) => ok(await ctx.database("db").query("SELECT count(*) AS n FROM notes")),
    "GET /write": async (_, ctx) => ok(await ctx.database("db").execute("INSERT INTO notes VALUES (1)")),
    "GET /write-slowly": async (_, ctx) => {
      await ctx.database("db").execute("INSERT INTO notes VALUES (1)");
      await sleep(2900);
      return ok({});
    },
    "GET /lock/{ms}": (req, ctx) =>
      ctx.database("db").transaction(() => (ctx.log.info("locked"), sleep(Number(req.params.ms)).then(() => ok({})))),
    "POST /keep": (_, ctx) => (ctx.log.info("keeping"), sleep(60000)),
    "GET /send": async (_, ctx) => {
      const call = { method: "POST", path: "/keep", body: new Uint8Array(9e6), timeoutMs: 3000 };
      return ok(await Promise.all([1, 2, 3, 4].map(() => ctx.call("reports", call).catch(({ code }) => code))));
    },
  });`);

const gateway = await serve(
  t,
  {
    "mik.toml": `
      [services.db]
      kind = "database"
      [modules.reports]
      services = ["db"]
      tenants = ["*"]
      [modules.shop]
      services = ["db"]
      timeout_ms = 3000
      circuit_breaker = { min_calls = 1, error_percent = 1, reset_ms = 600000 }
      [tenants]
      cpu_ms = 5000
      memory_mb = 64
      total_memory_mb = 64`,
    "migrations/db/1_notes.sql": "CREATE TABLE notes (id INTEGER);",
    "modules/reports.wasm": app,
    "modules/shop.wasm": app,
  },
  { adminToken: ADMIN_TOKEN },
);
const get = (path, init) => outcome(gateway.fetch(path, init));
const [greedy, calm] = [await createTenant(gateway, "greedy"), await createTenant(gateway, "calm")];
const RELAY = 'export default (req, host) => host.call("reports", { path: req.path })';
for (const tenant of [greedy, calm]) await tenant.deploy("relay", RELAY);

/** Requests that go on until the test ends. */
function holding(t) {
  const hangUp = new AbortController();
  t.teardown(() => hangUp.abort());
  return (path) => get(path, { signal: hangUp.signal }).catch(() => "hung up");
}

t.test("a tenant's slow reads leave database connections for everyone else", async (t) => {
  t.equal(await get("/run/shop/write"), 200);
  const hold = holding(t);
  for (let read = 0; read < 5; read++) hold("/tenant/greedy/script/relay/slow");
  await until(() => timesLogged(gateway, "reports", "reading") === 5);
  for (const path of ["/run/shop/count", "/run/shop/write", "/tenant/calm/script/relay/count"]) {
    t.equal(await get(path), 200, path);
  }
});

t.test("waiting for a connection is not the module's failure", async (t) => {
  async function whileLocked(ms, path) {
    const before = timesLogged(gateway, "reports", "locked");
    const locking = get(`/tenant/greedy/script/relay/lock/${ms}`);
    await until(() => timesLogged(gateway, "reports", "locked") > before);
    return (await Promise.all([get(path), locking]))[0];
  }
  t.equal(await whileLocked(3200, "/run/shop/write"), "RATE_LIMITED", "none came free");
  t.equal(await whileLocked(1000, "/run/shop/write-slowly"), "TIMEOUT", "one came too late");
  t.equal(await get("/run/shop/write"), 200);
});

t.test("a free connection goes to whoever holds fewest, and then to the oldest call", async (t) => {
  const queue = new ConnectionQueue(4, 1, () => undefined);
  const leaves = new Map();
  function enter(session, callingTenant, use = "reads") {
    queue
      .enter(use, { session, callingTenant, cancellation: new Cancellation() })
      .then((leave) => leaves.set(session, leave));
  }
  const inside = () => new Promise(setImmediate).then(() => [...leaves.keys()]);
  function leave(session) {
    leaves.get(session)();
    leaves.delete(session);
    return inside();
  }
  for (const session of [1, 2, 3]) enter(session, "a");
  enter(4, "a", "writes");
  enter(5, "b");
  t.same(await inside(), [1, 2, 4, 5]);
  enter(7, "c");
  enter(6, "d");
  t.same(await leave(1), [2, 4, 5, 6]);
  t.same(await leave(2), [4, 5, 6, 7]);
  t.same(await leave(5), [4, 6, 7], "the last one is for someone who has none");
  t.same(await leave(6), [4, 7, 3]);
});

t.test("the bodies of a tenant's calls in flight count against its memory", async (t) => {
  await greedy.deploy(
    "send",
    `export default (req, host) => {
      const body = new Uint8Array(9e6);
      const send = () => host.call("reports", { method: "POST", path: "/keep", body, timeoutMs: 1000 });
      return Promise.all(Array.from({ length: req.query.calls }, () => send().catch(({ code }) => code)));
    }`,
  );
  t.match(await greedy.run("send?calls=5"), { status: 503, body: { detail: /all the memory/ } });
  t.ok(
    await until(async () => (await greedy.run("send?calls=2")).body.join?.() === "TIMEOUT,TIMEOUT"),
    "until they end",
  );
});

t.test("so do the bodies that a module sends on its behalf", async (t) => {
  t.same((await greedy.run("relay/send")).body, ["TIMEOUT", "TIMEOUT", "TIMEOUT", "RATE_LIMITED"]);
});

t.test("a tenant may have half of max_concurrent_requests", async (t) => {
  const files = { "mik.toml": "server.max_concurrent_requests = 4", "scripts/ping.js": "export default () => ({})" };
  const small = await serve(t, files, { adminToken: ADMIN_TOKEN });
  const tenant = await createTenant(small, "greedy");
  await tenant.deploy(
    "wait",
    'export default (req) => (console.log("waiting"), req.query.now ?? new Promise(() => {}))',
  );
  const hangUp = new AbortController();
  const held = Promise.allSettled([1, 2].map(() => tenant.run("wait", { signal: hangUp.signal })));
  await until(() => timesLogged(small, "wait", "waiting") === 2);
  t.match(await tenant.run("wait?now=1"), { status: 503, body: { detail: /whole share/ } });
  t.equal(await outcome(small.fetch("/script/ping")), 200);
  hangUp.abort();
  await held;
  t.ok(await until(async () => (await tenant.run("wait?now=1")).status === 200));
});

t.test("a tenant may have half of the memory for clients' bodies", async (t) => {
  const { bufferedBytes } = CLIENT_LIMITS;
  t.teardown(() => Object.assign(CLIENT_LIMITS, { bufferedBytes }));
  CLIENT_LIMITS.bufferedBytes = 0;
  const files = { "mik.toml": "server.max_body_size_mb = 1", "scripts/take.js": "export default () => ({})" };
  const small = await serve(t, files, { adminToken: ADMIN_TOKEN });
  const tenant = await createTenant(small, "greedy");
  await tenant.deploy("wait", 'export default () => (console.log("waiting"), new Promise(() => {}))');
  const hangUp = new AbortController();
  t.teardown(() => hangUp.abort());
  const headers = { "content-type": "application/octet-stream" };
  const upload = { method: "POST", headers, body: new Uint8Array(1e6), signal: hangUp.signal };
  for (const count of [1, 2]) {
    tenant.run("wait", upload).catch(() => "hung up");
    await until(() => timesLogged(small, "wait", "waiting") === count);
  }
  t.match(await tenant.run("wait", upload), { status: 503, body: { code: "RATE_LIMITED" } });
  t.equal(await outcome(small.fetch("/script/take", upload)), 200);
  hangUp.abort();
});

t.test("a tenant may have half of the bodies that stream to components", async (t) => {
  const budget = new BodyBudget(1, 1, 4);
  const streams = (tenant) => new Reservation(budget, { tenant }).takeStream();
  t.same(["greedy", "greedy", "greedy", "calm", null].map(streams), [true, true, false, true, true]);
});

t.test("a tenant may have half of the outbound connections, to one origin and in all", async (t) => {
  const { send } = outboundClient(t);
  const hangUp = new AbortController();
  setMaxListeners(0, hangUp.signal);
  t.teardown(() => hangUp.abort());
  const answerQuick = (request, response) => request.url === "/quick" && response.end("quick");
  const origins = await Promise.all([1, 2, 3].map(() => listen(t, answerQuick)));
  const quick = (origin, tenant) => result(send(`${origin.url}/quick`, { tenant }));
  for (const origin of origins.slice(0, 2)) {
    for (let held = 0; held < 256; held++) send(origin.url, { tenant: "greedy", signal: hangUp.signal });
    t.equal(await quick(origin, "greedy"), "connection-limit-reached");
    t.same([await quick(origin, "calm"), await quick(origin, null)], ["quick", "quick"]);
  }
  t.equal(await quick(origins[2], "greedy"), "connection-limit-reached");
  hangUp.abort();
  t.equal(await quick(origins[2], "greedy"), "quick");
});

t.test("a tenant's look-ups go one at a time, and leave room for others'", async (t) => {
  const { host } = await listen(t, (_, response) => response.end("found"));
  const asked = [];
  function lookup(name) {
    asked.push(name);
    return name.startsWith("slow")
      ? new Promise(() => undefined)
      : Promise.resolve([{ address: "127.0.0.1", family: 4 }]);
  }
  const { send } = outboundClient(t, { lookup });
  const reach = (name, tenant) => result(send(`http://${name}.test:${host.split(":")[1]}`, { tenant }));
  for (let index = 0; index < 127; index++) reach(`slow${index}`, "greedy");
  reach("shared", "greedy");
  t.equal(await reach("slow-last", "greedy"), "connection-limit-reached");
  t.equal(await reach("shared", "calm"), "found");
  t.same(asked, ["slow0.test", "shared.test"]);
});

t.test("a tenant's modules hold one compiler at a time", async (t) => {
  const compiling = [];
  const compiler = { compile: (file) => new Promise(() => compiling.push(file)) };
  const source = new ModuleSource(compiler, {}, { server: { cache_size: 1, max_cache_mb: 1 } });
  const [one, other] = [{}, {}];
  for (const [file, owner] of Object.entries({ a: one, b: one, c: other, d: undefined })) source.build(file, { owner });
  await new Promise(setImmediate);
  t.same(compiling.toSorted(), ["a", "c", "d"]);
});

t.test("each tenant may hold as much as it leaves free", async (t) => {
  const shares = new Shares(16);
  function fill(tenant) {
    let taken = 0;
    for (; shares.hasRoom(tenant); taken++) shares.take(tenant);
    return taken;
  }
  t.same(["a", "b", "c", null, "d"].map(fill), [8, 4, 2, 2, 0]);
  shares.giveBack("a", 8);
  t.ok(shares.hasRoom("a", 8), "one that holds nothing may take whatever fits");
});

t.test("a tenant's CPU time is in its stats and its metric", async (t) => {
  const counted = await createTenant(gateway, "counted");
  await counted.deploy(
    "sum",
    "export default () => { let n = 0; for (let i = 0; i < 1e6; i++) n += i; return { n }; }",
  );
  await counted.run("sum");
  t.ok((await client(gateway, counted.token).get("/stats")).body.total.cpuMs > 1);
  const metrics = await gateway.fetch("/metrics", { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } });
  t.ok(Number((await metrics.text()).match(/^mik_tenant_cpu_seconds_total\{tenant="counted"\} (.+)$/m)[1]) > 0.001);
});
