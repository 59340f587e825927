/** `host.call("script:<name>")` */
import { ok, script } from "mik-sdk";
import { routes } from "mik-sdk/module";
import { createTestHost, createTestRequest, failWith } from "mik-sdk/testing";
import t from "tap";
import { serve, until } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import { FAN_OUT, outcome, postJson } from "../../support/probe.ts";
import { ADMIN_TOKEN, answering, client, createTenant } from "../../support/tenants.ts";

const NEST = `export default async (req, host) => {
  const left = Number(req.query.left);
  return left === 0 ? "bottom" : host.call("script:nest", { path: "/?left=" + (left - 1) });
};`;

const gateway = await serve(
  t,
  {
    ".env": `JWT_SECRET=${"s".repeat(32)}`,
    "mik.toml": `
      [auth]
      secret_env = "JWT_SECRET"
      [events.taxed]
      scripts = ["listener"]
      [scripts.tax]
      public = false
      [scripts.announcer]
      triggers = ["taxed"]
      [scripts.rated]
      rate_limit = "1/h"
      [scripts.scoped]
      scopes = ["admin"]
      [scripts.slow]
      timeout_ms = 100
      [scripts.flaky.circuit_breaker]
      min_calls = 2
      [scripts.relay.circuit_breaker]
      min_calls = 2
      [scripts.wide]
      cpu_ms = 20000
      [modules.caller]
      max_calls = 1
      [[schedules]]
      name = "durable"
      cron = "0 0 1 1 *"
      module = "caller"
      path = "/durable"
      [tenants.narrow]
      max_concurrent = 1`,
    "modules/caller.wasm": await buildModule(`import { routes } from "mik-sdk";
      export default routes({
        "GET /twice": (req, ctx) => Promise.all([1, 2].map(() => ctx.call("script:tax").then((r) => r.status, (e) => e.code))),
        "GET /durable": async (req, ctx) => [
          await ctx.step("first", () => req.header("x-mik-attempt")),
          await ctx.step("second", ({ attempt }) => (attempt > 1 ? req.header("x-mik-attempt") : null.x), { retries: 1, backoffMs: 1 }),
        ],
      });`),
    "scripts/fan.js": FAN_OUT,
    "scripts/front.js":
      'export default (req, host) => host.call("script:tax", { method: "POST", path: "/eu?a=1", body: { net: 10 } });',
    "scripts/tax.js":
      "export default (req) => ({ path: req.path, query: req.query, body: req.body, requestId: req.requestId });",
    "scripts/nest.js": NEST,
    "scripts/wide.js": `export default async (req, host) => {
      const codes = new Set();
      for (let count = 0; count < 40; count++) {
        const { body } = await host.call(req.path === "/" ? "script:wide" : "absent", { path: "/inner" }).catch((e) => ({ body: [e.message] }));
        for (const code of body) codes.add(code);
      }
      return [...codes];
    };`,
    "scripts/flaky.js": "export default () => null.x;",
    "scripts/relay.js": 'export default (req, host) => host.call("script:slow", { timeoutMs: 1 });',
    "scripts/slow.js": "export default () => new Promise(() => {});",
    "scripts/rated.js": answering(1),
    "scripts/scoped.js": answering(1),
    "scripts/announcer.js": answering("announced"),
    "scripts/listener.js": "export default (req) => req.body;",
    "scripts/stepper.js": 'export default (req, host) => host.step("same", () => "inner");',
    "scripts/runner.js": `export default async (req, host) => [
      await host.step("same", async () => (await host.call("script:stepper")).body),
      (await host.call("script:announcer")).status,
    ];`,
  },
  { adminToken: ADMIN_TOKEN },
);
const admin = client(gateway);
const fan = async (...calls) => (await gateway.fetch("/script/fan", postJson(calls))).json();
const finished = (id) =>
  until(async () => {
    const { body } = await admin.get(`/runs/${id}`);
    return (body.status === "completed" || body.status === "failed") && body;
  });

t.test("a script reaches one that has no URL, as the same caller, and the waterfall shows it", async (t) => {
  const response = await gateway.fetch("/script/front");
  const requestId = response.headers.get("x-request-id");
  t.strictSame(await response.json(), { path: "/eu", query: { a: "1" }, body: { net: 10 }, requestId });
  t.equal(await outcome(gateway.fetch("/script/tax")), "SCRIPT_NOT_FOUND");
  const spans = await until(async () => (await admin.get(`/requests/${requestId}`)).body.spans);
  t.has(spans.slice(1), [
    { kind: "script", name: "front", parent: 0 },
    { kind: "script", name: "tax", parent: 1, status: 200 },
  ]);
});

t.test("the callee's guards hold, with the codes of a module", async (t) => {
  const malformed = { method: "POST", headers: { "content-type": "application/json" }, body: "{" };
  t.strictSame(await fan(["script:absent"], ["tax"], ["script:scoped"], ["script:slow"], ["script:tax", malformed]), [
    "MODULE_NOT_FOUND",
    "MODULE_NOT_FOUND",
    401,
    "TIMEOUT",
    400,
  ]);
  t.strictSame([...(await fan(["script:rated"])), ...(await fan(["script:rated"]))], [200, "RATE_LIMITED"]);
});

t.test("a breaker opens for calls, and never for the script's own URL", async (t) => {
  const direct = () => outcome(gateway.fetch("/script/flaky"));
  for (let count = 0; count < 3; count++) t.equal(await direct(), "SCRIPT_ERROR");
  for (const code of ["HANDLER_ERROR", "HANDLER_ERROR", "CIRCUIT_OPEN"])
    t.strictSame(await fan(["script:flaky"]), [code]);
  t.equal(await direct(), "SCRIPT_ERROR");

  const open = (await admin.get("/stats")).body.breakers.filter(({ state }) => state === "open");
  t.strictSame(open, [{ module: "script:flaky", caller: null, state: "open" }]);
  t.strictSame((await admin.send("POST", "/breakers/reset", { module: "flaky" })).body, { reset: 0 });
  t.strictSame((await admin.send("POST", "/breakers/reset", { module: "script:flaky" })).body, { reset: 1 });
  t.strictSame(await fan(["script:flaky"]), ["HANDLER_ERROR"]);
});

t.test("a fault that a script only passes on does not open its breaker", async (t) => {
  for (let count = 0; count < 4; count++) t.strictSame(await fan(["script:relay"]), ["TIMEOUT"]);
});

t.test("calls nest 8 deep, and a request's callees share a bound", async (t) => {
  t.equal(await (await gateway.fetch("/script/nest?left=8")).json(), "bottom");
  t.has(await (await gateway.fetch("/script/nest?left=9")).json(), { status: 429, detail: "Calls may nest 8 deep." });
  t.match(await (await gateway.fetch("/script/wide")).json(), [/no module named/, /no more calls between them/]);
});

t.test("a module calls too, within its max_calls", async (t) => {
  t.strictSame(await (await gateway.fetch("/run/caller/twice")).json(), [200, "RATE_LIMITED"]);
});

t.test("a tenant's script reaches only its own scripts", async (t) => {
  const [acme, other] = [await createTenant(gateway, "acme"), await createTenant(gateway, "other")];
  await acme.deploy("fan", FAN_OUT);
  await acme.deploy("own", answering(1));
  await other.deploy("theirs", answering(2));
  const names = ["own", "theirs", "tax", "../other/theirs"].map((name) => [`script:${name}`]);
  t.strictSame((await acme.run("fan", postJson(names))).body, [200, ...Array(3).fill("MODULE_NOT_FOUND")]);
  t.strictSame(await fan(["script:own"]), ["MODULE_NOT_FOUND"], "and the platform's reaches none of them");
});

t.test("a tenant's requests do not take the slots that their calls need", async (t) => {
  const narrow = await createTenant(gateway, "narrow");
  await narrow.deploy("nest", NEST);
  t.equal((await narrow.run("nest?left=1")).body, "bottom");
  t.has((await narrow.run("nest?left=2")).body, { status: 503, code: "RATE_LIMITED" }, "but those are bounded too");
});

t.test("in a run, a callee's steps are its own, and its triggers belong to the run", async (t) => {
  const { id } = (await admin.send("POST", "/runs", { script: "runner" })).body;
  const run = await finished(id);
  t.strictSame([run.result, run.steps.map(({ name }) => name)], [["inner", 200], ["same"]]);
  const [follower] = (await admin.get(`/runs?parent=${id}`)).body.runs;
  t.strictSame((await finished(follower.id)).result, { value: "announced" });
});

t.test("a module that a schedule starts has durable steps", async (t) => {
  const { id } = (await admin.send("POST", "/schedules/durable/fire")).body;
  t.strictSame((await finished(id)).result, ["1", "2"]);
});

t.test("in the test host, real scripts and mocks stand in", async (t) => {
  const tax = script((req) => ({ path: req.path, query: req.query, raw: req.text() }));
  const nest = script((req, host) => {
    const left = Number(req.query.left);
    return left === 0 ? ok("bottom") : host.call("script:nest", { path: `/?left=${left - 1}` });
  });
  const app = routes({ "GET /{id}": (req, ctx) => ctx.call("script:tax", { path: `/${req.params.id}` }) });
  const mocks = { "script:tax": tax, "script:nest": nest, "script:app": app, "script:down": failWith("CIRCUIT_OPEN") };
  const host = createTestHost(mocks);

  const sent = { method: "POST", path: "/eu?a=1", body: { net: 10 } };
  t.strictSame((await host.call("script:tax", sent)).body, { path: "/eu", query: { a: "1" }, raw: '{"net":10}' });
  t.has(host.calls, [{ module: "script:tax", path: "/eu?a=1" }]);
  t.has((await host.call("script:app", { path: "/7" })).body, { path: "/7" });
  t.has((await app(createTestRequest({ path: "/8" }), host)).body, { path: "/8" }, "and it serves routes as a context");
  t.equal((await host.call("script:tax", { headers: { "content-type": "application/json" }, body: "{" })).status, 400);
  await t.rejects(host.call("script:down"), { code: "CIRCUIT_OPEN" });
  await t.rejects(host.call("script:absent"), {
    code: "MODULE_NOT_FOUND",
    message: 'There is no script named "absent".',
  });

  const nested = (left) => nest(createTestRequest({ query: { left } }), createTestHost(mocks));
  t.equal((await nested("8")).body, "bottom");
  await t.rejects(nested("9"), { code: "RATE_LIMITED", message: "Calls may nest 8 deep." });
});
