/** Calls that run on their script's thread. The guards' own tests, in invoke/guards/, take both ways. */
import { SignJWT } from "jose";
import t from "tap";
import { helloComponent } from "../../support/components.ts";
import {
  checkExpectations,
  directCalls,
  earnPermits,
  expectDirectCall,
  metric,
  takeWay,
} from "../../support/direct.ts";
import { serve, until } from "../../support/gateway.ts";
import { FAN_OUT, outcome, postJson, probeModule, timesLogged } from "../../support/probe.ts";
import { ADMIN_TOKEN, client, createTenant } from "../../support/tenants.ts";
import { collector } from "../../telemetry/otlp.ts";

const SECRET = "a-secret-of-at-least-thirty-two-bytes";
const CALLEE = `export default async (req, host) => {
  globalThis.count = (globalThis.count ?? 0) + 1;
  if (req.path === "/log") host.log.info("the key is " + host.secrets.KEY);
  if (req.path === "/throw") null.x;
  if (req.path === "/loop") for (;;);
  if (req.path === "/hog") for (const all = []; ; ) all.push(new Uint8Array(2 ** 20));
  if (req.path === "/nest") return host.call("script:callee");
  if (req.path === "/late") await new Promise((resolve) => setTimeout(resolve, 1));
  if (req.path === "/flawed") return { status: 200, headers: { wide: "x".repeat(70000) } };
  return { count, body: req.body, traceparent: req.headers.traceparent };
};`;
const RELAY = "export default (req, host) => host.call(...req.body[0]);";

const probe = await probeModule();
const otlp = await collector(t);
const files = {
  "mik.toml": `
    auth = { secret_env = "SECRET" }
    tenants.cpu_ms = 5000
    modules.scoped.scopes = ["read"]
    modules.single.max_concurrent = 1
    modules.rated.rate_limit = "1000/min"
    modules.shared.isolation = "shared"
    modules.spinning.cpu_ms = 600000
    scripts.callee = { secrets = ["KEY"], cpu_ms = 200, memory_mb = 16, circuit_breaker = false }
    scripts.frugal.cpu_ms = 100`,
  ".env": `SECRET=${SECRET}\nKEY=hunter2`,
  ...Object.fromEntries(
    ["scoped", "single", "rated", "shared", "slow", "spinning", "replaced"].map((name) => [
      `modules/${name}.wasm`,
      probe,
    ]),
  ),
  "modules/hello.wasm": await helloComponent(),
  "scripts/callee.js": CALLEE,
  "scripts/fan.js": FAN_OUT,
  "scripts/frugal.js": FAN_OUT,
  "scripts/relay.js": RELAY,
};
const gateway = await serve(t, files, { adminToken: ADMIN_TOKEN });
const admin = client(gateway);
const fanOut = async (calls, script = "fan") => (await gateway.fetch(`/script/${script}`, postJson(calls))).json();
const relay = (...call) => gateway.fetch("/script/relay", postJson([call]));

function begin(t, calls) {
  const controller = new AbortController();
  const settled = Promise.allSettled([gateway.fetch("/script/fan", { ...postJson(calls), signal: controller.signal })]);
  function hangUp() {
    controller.abort();
    return settled;
  }
  t.teardown(hangUp);
  return hangUp;
}

await t.test("a callee that has been quick is called directly, until it is not", async (t) => {
  await earnPermits(gateway, "fan", ["hello", "slow"]);
  // A short sleep can be over before a paused thread looks, and is then no wait.
  t.strictSame(await fanOut([["slow", { path: "/sleep/300/200" }]]), [200]);
  const sleep = ["slow", { path: "/sleep/10/200" }];
  const before = await directCalls(gateway, "slow");
  for (let count = 0; count < 10; count++) await fanOut([sleep, ["slow"]]);
  t.equal(await directCalls(gateway, "slow"), before);
});

takeWay(t, "direct");

await t.test("every call reaches the metrics, the waterfall and the log", async (t) => {
  await expectDirectCall(t, gateway, "fan", "script:callee");
  const counted = () => metric(gateway, 'mik_call_duration_seconds_count{kind="script",name="callee"');
  const before = await counted();
  const calls = ["/log", "/", "/throw", "/late"].map((path) => ["script:callee", { path }]);
  const response = await gateway.fetch("/script/fan", postJson(calls));
  t.strictSame(await response.json(), [200, 200, "HANDLER_ERROR", 200]);
  t.equal((await counted()) - before, 4);

  const id = response.headers.get("x-request-id");
  const { body } = await until(async () => [await admin.get(`/requests/${id}`)].find(({ status }) => status === 200));
  const spans = body.spans.filter(({ name }) => name === "callee");
  t.strictSame(
    spans.map(({ parent, status }) => [body.spans[parent].name, status]),
    [200, 200, 500, 200].map((status) => ["fan", status]),
  );
  t.ok(spans.every(({ cpuMs }) => cpuMs > 0));
  t.has(body.lines[0], { message: "the key is [secret]", span: body.spans.indexOf(spans[0]) });
  t.has(
    gateway.logs.find(({ msg }) => msg === "the key is [secret]"),
    { requestId: id, script: "callee" },
  );
});

await t.test("the callee starts clean, and gets its body whether or not it is promoted", async (t) => {
  await expectDirectCall(t, gateway, "relay", "script:callee");
  for (const path of ["/", "/late", "/"]) {
    for (const body of [["small"], ["x".repeat(100_000)]]) {
      t.strictSame(await (await relay("script:callee", { method: "POST", path, body })).json(), { count: 1, body });
    }
  }
  t.strictSame(await (await relay("script:callee", { path: "/nest" })).json(), { count: 1, body: null });
});

await t.test("a callee meets its own limits, and spends none of its caller's", async (t) => {
  await expectDirectCall(t, gateway, "frugal", "script:callee");
  for (const [path, code] of [
    ["/loop", "TIMEOUT"],
    ["/hog", "HANDLER_ERROR"],
    ["/flawed", "HANDLER_ERROR"],
  ]) {
    t.strictSame(await fanOut([["script:callee", { path }], ["script:callee"]], "frugal"), [code, 200], path);
  }
});

await t.test("calls that turn slow still overlap under Promise.all, and hold up no other script", async (t) => {
  for (const [name, path, line] of [
    ["slow", "/sleep/600000/200", "asleep"],
    ["spinning", "/loop", "looping"],
  ]) {
    await expectDirectCall(t, gateway, "fan", name);
    const before = timesLogged(gateway, name, line);
    const hangUp = begin(t, Array(3).fill([name, { path }]));
    await until(() => timesLogged(gateway, name, line) === before + 3);
    t.strictSame(await fanOut([["hello"], [name]]), [200, 200]);
    await hangUp();
  }
});

await t.test("a module that waits on a script's thread takes no second one", async (t) => {
  await expectDirectCall(t, gateway, "fan", "slow");
  const [direct, asleep] = [await directCalls(gateway, "slow"), timesLogged(gateway, "slow", "asleep")];
  for (let count = 1; count <= 4; count++) {
    begin(t, [["slow", { path: "/sleep/600000/200" }]]);
    await until(() => timesLogged(gateway, "slow", "asleep") === asleep + count);
    t.strictSame(await fanOut([["slow"]]), [200]);
  }
  t.ok((await directCalls(gateway, "slow")) <= direct + 1);
});

await t.test("direct calls and others share one concurrency limit, and return their slots", async (t) => {
  await earnPermits(gateway, "fan", ["single"]);
  const controller = new AbortController();
  const holder = Promise.allSettled([gateway.fetch("/run/single/sleep/600000/200", { signal: controller.signal })]);
  await until(() => timesLogged(gateway, "single", "asleep") === 1);
  t.strictSame(await fanOut([["single"]]), ["RATE_LIMITED"]);
  controller.abort();
  await holder;

  const flood = Array.from({ length: 200 }, (_, index) =>
    index % 2 ? fanOut([["single"]]) : outcome(gateway.fetch("/run/single/")),
  );
  await Promise.all(flood);
  const sleep = ["single", { path: "/sleep/100/200" }];
  t.strictSame(await fanOut([sleep, sleep, sleep]), [200, 200, "RATE_LIMITED"], "the limit is still one");
});

await t.test("a permit that one user earned lets no other past the callee's scopes", async (t) => {
  const token = await new SignJWT({ sub: "ada", scope: "read" })
    .setProtectedHeader({ alg: "HS256" })
    .sign(Buffer.from(SECRET));
  await earnPermits(gateway, "fan", ["scoped"], { authorization: `Bearer ${token}` });
  t.strictSame(await fanOut([["scoped"]]), [401]);
});

await t.test("a module with a rate limit, or with state, is never called directly", async (t) => {
  for (let count = 0; count < 5; count++) t.strictSame(await fanOut([["rated"], ["shared"]]), [200, 200]);
  t.strictSame([await directCalls(gateway, "rated"), await directCalls(gateway, "shared")], [0, 0]);
});

await t.test("a new version serves from the next call, and a removed one no longer does", async (t) => {
  await earnPermits(gateway, "relay", ["replaced"]);
  gateway.write("modules/replaced.wasm", await probeModule(2));
  await until(() => gateway.logs.some(({ msg, module }) => module === "replaced" && msg === "Reloaded the module"));
  t.strictSame(await (await relay("replaced")).json(), { version: 2 });
  await earnPermits(gateway, "relay", ["replaced"]);
  gateway.remove("modules/replaced.wasm");
  await until(async () => (await outcome(gateway.fetch("/run/replaced/"))) === "MODULE_NOT_FOUND");
  t.equal(await outcome(relay("replaced")), "MODULE_NOT_FOUND");
});

await t.test("each tenant's script reaches its own callee, as that is now", async (t) => {
  const tenants = [await createTenant(gateway, "acme"), await createTenant(gateway, "other")];
  const ask = async (tenant) => (await tenant.run("relay", postJson([["script:callee"]]))).body;
  const direct = () => directCalls(gateway, "script:(tenants)");
  for (const tenant of tenants) {
    await tenant.deploy("relay", RELAY);
    await tenant.deploy("callee", `export default () => ["${tenant.id}"];`);
    const before = await direct();
    await until(async () => (await ask(tenant)) && (await direct()) > before);
  }
  t.strictSame(await Promise.all(tenants.map(ask)), [["acme"], ["other"]]);
  await tenants[0].deploy("callee", 'export default () => ["new"];');
  await tenants[1].send("DELETE", "/scripts/callee");
  t.match(await Promise.all(tenants.map(ask)), [["new"], { code: "MODULE_NOT_FOUND" }]);
});

await t.test("the callee is told of its own span, or else of the caller's context", async (t) => {
  const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
  async function seenThrough(gateway, path) {
    await earnPermits(gateway, "relay", ["script:callee"]);
    const init = {
      ...postJson([["script:callee", { path }]]),
      headers: { traceparent, "content-type": "application/json" },
    };
    return (await (await gateway.fetch("/script/relay", init)).json()).traceparent;
  }
  t.equal(await seenThrough(gateway, "/"), traceparent);

  const scripts = { "scripts/callee.js": CALLEE, "scripts/relay.js": RELAY };
  const exporting = await serve(t, { "mik.toml": `tracing.otlp_endpoint = "${otlp.url}"`, ...scripts });
  for (const path of ["/", "/late"]) {
    const [, traceId, id] = (await seenThrough(exporting, path)).split("-");
    const span = await until(() => otlp.spans.find((each) => each.id === id));
    t.has(span, { traceId, label: "script callee" }, path);
  }
});

checkExpectations(t);

t.test("no thread was lost", async (t) => t.notMatch(JSON.stringify(gateway.logs), /thread (was lost|failed)/));
