import { routes as makeRoutes } from "mik-sdk";
import { createTestContext, createTestHost, createTestRequest } from "mik-sdk/testing";
import t from "tap";
import { serve } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";

/** Each call, with the error that it must give. */
const REFUSED = {
  'host.emit("e", 1, { delayMs: 5 })': 'There is no option "delayMs" in emit(). The options are tenant',
  'host.call("echo", { timeout: 5 })':
    'There is no option "timeout" in call(). The options are path, method, body, headers, timeoutMs',
  'host.call("echo", { query: { a: 1 } })': '"query" in call()',
  'host.call("echo", "/path")': "call() takes no text in the place of options",
  'host.fetch("http://a.test", { json: {} })': '"json" in fetch(). The options are method, headers, body, timeoutMs',
  'host.step("s", () => 1, { retry: 1 })': '"retry" in step(). The options are retries, backoffMs',
  "sdk.ok({}, { status: 201 })": '"status" in ok(). The options are headers, cookies',
  'sdk.notFound("x", { header: {} })': '"header" in notFound()',
  'sdk.redirect("/", 302, { cookies: { a: { value: "1", httponly: true } } })': '"httponly" in redirect()',
  'sdk.error({ status: 400, code: "X" })': '"code" in error()',
  "sdk.file({ maxSize: 1 })": '"maxSize" in file(). The options are maxBytes, types',
  "sdk.logRequests({ level: 1 })": '"level" in logRequests()',
  "sdk.timeout(1, { status: 503 })": '"status" in timeout()',
  "sdk.route({ scope: [] }, () => 1)": '"scope" in route()',
  "sdk.routes({}, { scopes: [] })": '"scopes" in routes()',
  "sdk.script({ scope: [] }, () => 1)": '"scope" in script()',
  "sdk.script(() => 1, { scopes: [] })": "script() takes its options before the handler",
};
/** In the test host these handles are the test's own. */
const REFUSED_BY_SERVICES = {
  'host.cache("c").get("k", { type: "json" })': '"type" in cache.get()',
  'host.cache("c").set("k", 1, 60, { nx: true })': '"nx" in cache.set()',
  'host.cache("c").incr("k", 1, 60, { max: 3 })': '"max" in cache.incr()',
  'host.storage("s").put("k", "v", { type: "a/b" })': '"type" in storage.put(). The options are contentType',
  'host.storage("s").list("", { cursor: "a" })': '"cursor" in storage.list(). The options are after, limit',
  'host.storage("s").presignedUrl("k", 60, { method: "PUT" })': '"method" in storage.presignedUrl()',
};
const TAKEN = {
  'host.emit("e", 1, { delayMs: undefined })': "done",
  'host.call("script:echo", { timeout: undefined })': "done",
  'host.call("script:echo", req)': "done",
  'Promise.all(["script:echo"].map(host.call))': "done",
  'host.fetch("http://a.test", { credentials: "omit", signal: null, redirect: "manual" })': "HTTP-request-denied",
  'sdk.ok({}, sdk.text("a"))': "done",
  'sdk.error({ ...sdk.conflict().body, requestId: "1" })': "done",
};

const runner = (cases) => `async (sdk, req, host) => {
  const outcomes = [];
  for (const call of [${Object.keys(cases).map((call) => `async () => ${call}`)}]) {
    outcomes.push(await call().then(() => "done", (thrown) => thrown.code ?? thrown.name + ": " + thrown.message));
  }
  return outcomes;
}`;

function compare(t, cases, outcomes) {
  for (const [index, [call, expected]] of Object.entries(cases).entries()) {
    t.match(outcomes[index], expected, call);
    if (!(call in TAKEN)) t.match(outcomes[index], /^TypeError: /);
  }
}

t.test("an unknown option is an error in scripts and in modules", async (t) => {
  const cases = { ...REFUSED, ...REFUSED_BY_SERVICES, ...TAKEN };
  const names = "conflict, error, file, logRequests, notFound, ok, redirect, route, routes, script, text, timeout";
  const source = `import { ${names} } from "mik-sdk";
    const run = ${runner(cases)};
    export default routes({ "GET /": (req, ctx) => run({ ${names} }, req, ctx) });`;
  const gateway = await serve(t, {
    "mik.toml": "[events.e]",
    "scripts/echo.js": "export default () => 1;",
    "scripts/plain.js": source.replace(
      /export default .*/,
      `export default (req, host) => run({ ${names} }, req, host);`,
    ),
    "modules/routed.wasm": await buildModule(source),
  });
  for (const path of ["/script/plain", "/run/routed/"]) compare(t, cases, await (await gateway.fetch(path)).json());
});

t.test("and in the test host", async (t) => {
  const cases = { ...REFUSED, ...TAKEN };
  const host = createTestHost({ "script:echo": { status: 200 } });
  const run = new Function(`return ${runner(cases)}`)();
  compare(t, cases, await run(await import("mik-sdk"), createTestRequest(), host));

  t.throws(() => createTestHost({}, { secret: {} }), /"secret" in createTestHost\(\)\. The options are .*secrets/);
  t.throws(() => createTestContext({ mock: {} }), /"mock" in createTestContext\(\)\. The options are .*mocks/);
  t.throws(() => createTestRequest({ url: "/" }), /"url" in createTestRequest\(\)/);
  await t.rejects(makeRoutes({})({ params: {} }, createTestContext()), /"params" in module\(\)/);
});
