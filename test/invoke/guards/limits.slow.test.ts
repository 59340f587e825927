import t from "tap";
import { checkExpectations, expectDirectCall, takeWay, WAYS } from "../../support/direct.ts";
import { serve, until } from "../../support/gateway.ts";
import { FAN_OUT, outcome, postJson, probeModule, timesLogged } from "../../support/probe.ts";

const probe = await probeModule();
const names = ["plain", "hidden", "rated", "single", "nested", "left"];

async function suite(t, way) {
  takeWay(t, way);
  const gateway = await serve(t, {
    "mik.toml": `
    [server]
    max_body_size_mb = 1
    [modules.hidden]
    public = false
    [modules.rated]
    rate_limit = "3/min"
    [modules.single]
    max_concurrent = 1
    [modules.nested]
    max_concurrent = 1
    cpu_ms = 600000
    [modules.left]
    max_concurrent = 1
    cpu_ms = 600000
    timeout_ms = 600000
    [scripts.few]
    max_calls = 2
    [scripts.hasty]
    timeout_ms = 1500
    [scripts.rated]
    rate_limit = "1/min"
    [scripts.hidden]
    public = false
  `,
    ...Object.fromEntries(names.map((name) => [`modules/${name}.wasm`, probe])),
    ...Object.fromEntries(["fan", "few", "hasty", "rated", "hidden"].map((name) => [`scripts/${name}.js`, FAN_OUT])),
    "scripts/big.js": `export default (req, host) =>
    host.call("plain", { method: "POST", path: "/size", body: new Uint8Array(Number(req.body) || 0) }).then((r) => r.body, (e) => [e.code])`,
    "scripts/forge.js": `export default (req, host) =>
    host.call("plain", { path: "headers", headers: { "X-Mik-Tenant": "acme", "x-request-id": "forged", "x-own": "kept" } })`,
  });

  const get = (path, init) => outcome(gateway.fetch(path, init));
  const fanOut = async (calls, script = "fan") => (await gateway.fetch(`/script/${script}`, postJson(calls))).json();
  const expectDirect = (t, ...pair) => way === "direct" && expectDirectCall(t, gateway, ...pair);

  await t.test("a slow call times out beside a fast one, and later ones succeed", async (t) => {
    await expectDirect(t, "fan", "plain");
    const calls = [["plain", { path: "/sleep/60000/200", timeoutMs: 200 }], ["plain"]];
    t.same(await fanOut(calls), ["TIMEOUT", 200]);
    t.same(await fanOut([["plain"], ["plain"]]), [200, 200]);
  });

  await t.test("a nested call inherits the script's deadline, which really stops it", async (t) => {
    await expectDirect(t, "hasty", "nested");
    t.equal(await get("/script/hasty", postJson([["nested", { path: "/loop" }]])), "TIMEOUT");
    t.equal(await get("/run/nested/"), 200, "the module's only place is free again");
  });

  await t.test("a client that hangs up cancels its work, and the work that this started", async (t) => {
    await expectDirect(t, "fan", "left");
    const requests = [["/run/left/loop"], ["/script/fan", postJson([["left", { path: "/loop" }]])]];
    for (const [index, [path, init]] of requests.entries()) {
      const controller = new AbortController();
      const request = gateway.fetch(path, { ...init, signal: controller.signal });
      await until(() => timesLogged(gateway, "left", "looping") > index);
      controller.abort();
      await t.rejects(request);
      await until(async () => (await get("/run/left/")) === 200);
    }
  });

  await t.test("a rate limit counts HTTP and host.call together", async (t) => {
    const first = await gateway.fetch("/run/rated/");
    t.match(Object.fromEntries(first.headers), { "ratelimit-limit": "3", "ratelimit-remaining": "2" });
    t.same(await fanOut([["rated"], ["rated"], ["rated"]]), [200, 200, "RATE_LIMITED"]);
    const refused = await gateway.fetch("/run/rated/");
    t.equal(refused.status, 429);
    t.match(Object.fromEntries(refused.headers), { "retry-after": /^\d+$/, "ratelimit-remaining": "0" });
    t.same([await get("/script/rated", postJson([])), await get("/script/rated", postJson([]))], [200, "RATE_LIMITED"]);
  });

  await t.test("past the concurrency limit, as many again wait and the rest are refused", async (t) => {
    await expectDirect(t, "fan", "single");
    await get("/run/single/");
    const call = ["single", { path: "/sleep/100/200" }];
    t.same(await fanOut([call, call, call, call]), [200, 200, "RATE_LIMITED", "RATE_LIMITED"]);

    const controller = new AbortController();
    const before = timesLogged(gateway, "single", "asleep");
    const holder = gateway.fetch("/run/single/sleep/60000/200", { signal: controller.signal });
    await until(() => timesLogged(gateway, "single", "asleep") > before);
    const waiter = await gateway.fetch("/run/single/");
    t.equal(waiter.status, 503, "a place in the queue is not kept for ever");
    t.equal(waiter.headers.get("retry-after"), "1");
    controller.abort();
    await t.rejects(holder);
  });

  await t.test("max_calls", async (t) => {
    await expectDirect(t, "few", "plain");
    t.same(await fanOut([["plain"], ["plain"], ["plain"]], "few"), [200, 200, "RATE_LIMITED"]);
  });

  await t.test("what is not public looks absent over HTTP", async (t) => {
    await expectDirect(t, "fan", "hidden");
    t.equal(await get("/run/hidden/"), "MODULE_NOT_FOUND");
    t.equal(await get("/script/hidden"), "SCRIPT_NOT_FOUND");
    t.same(await fanOut([["hidden"]]), [200]);
  });

  await t.test("the body limit holds for host.call too", async (t) => {
    await expectDirect(t, "big", "plain");
    const send = async (size) => (await gateway.fetch("/script/big", postJson(size))).json();
    t.same(await send(1024 * 1024), { size: 1024 * 1024 });
    t.same(await send(1024 * 1024 + 1), ["PAYLOAD_TOO_LARGE"]);
  });

  await t.test("neither a client nor a script can forge what a module is told about its caller", async (t) => {
    await expectDirect(t, "forge", "plain");
    const headers = { "x-mik-tenant": "acme", "x-request-id": "forged", "x-own": "kept" };
    for (const path of ["/run/plain/headers", "/script/forge"]) {
      const response = await gateway.fetch(path, { headers });
      const seen = await response.json();
      t.equal(seen["x-own"], "kept");
      t.notOk(seen["x-mik-tenant"]);
      t.notMatch(JSON.stringify(seen), "forged");
    }
  });
}

for (const way of WAYS) await t.test(`when scripts' calls are ${way}`, (t) => suite(t, way));
checkExpectations(t);

t.test("the gateway's own concurrency limit sheds load, and /health is exempt", async (t) => {
  const small = await serve(t, {
    "mik.toml": "[server]\nmax_concurrent_requests = 2",
    "scripts/wait.js": "export default () => new Promise((resolve) => setTimeout(resolve, 1500, {}))",
  });
  const flood = Promise.all(Array.from({ length: 8 }, async () => (await small.fetch("/script/wait")).status));
  t.equal(await outcome(small.fetch("/health")), 200);
  t.same(new Set(await flood), new Set([200, 503]));
  t.equal(await outcome(small.fetch("/script/wait")), 200);
});
