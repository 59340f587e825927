import assert from "node:assert/strict";
import t from "tap";
import { readFixture, watComponent } from "../../support/components.ts";
import { serve, until } from "../../support/gateway.ts";
import { NO_BREAKER, send } from "./client.ts";

async function probe(wat) {
  const component = await watComponent(wat, readFixture("wat/probe.wit"));
  return Buffer.from(component.toString("latin1").replaceAll("twin:", "wasi:"), "latin1");
}

const source = readFixture("wat/probe.wat");
const component = await probe(source);
const gateway = await serve(t, {
  "mik.toml": `
    modules.probe = { ${NO_BREAKER}, memory_mb = 16, env = { REGION = "eu" } }
    modules.shared = { ${NO_BREAKER}, isolation = "shared" }
    modules.brief = { cpu_ms = 200 }
    modules.hasty = { timeout_ms = 500 }
    modules.cramped = { memory_mb = 1 }`,
  ...Object.fromEntries(
    ["probe", "shared", "brief", "hasty", "cramped"].map((name) => [`modules/${name}.wasm`, component]),
  ),
  "modules/seeded.wasm": await probe(source.replace("(func $seed", '(func $seed (export "_initialize")')),
});
const call = (path, options) => send(`${gateway.url}/run/${path}`, options);
const problem = async (path, options) => JSON.parse((await call(path, options)).text);
const number = async (path, options) => Buffer.from((await call(path, options)).text, "latin1").readUInt32LE();

/** Enough calls that some thread serves more than one. */
async function numbers(path) {
  const seen = [];
  for (let left = 30; left > 0; left--) seen.push(await number(path));
  return seen;
}

t.afterEach(async () => assert.equal(await number("probe/count"), 101, "the next request is served"));

t.test("mik:core/handler gets the method, path, headers and body", async (t) => {
  const methods = ["GET", "POST", "PUT", "PATCH", "DELETE"];
  t.same(await Promise.all(methods.map((method) => number("probe/method", { method }))), [0, 1, 2, 3, 4]);
  const response = await call("probe/path?a=1", { headers: { "x-sent": "yes" } });
  t.has(response, { status: 200, text: "/path?a=1", headers: { "x-sent": "yes" } });
  const body = Buffer.from(Array.from({ length: 1_000_000 }, (_, index) => index % 256));
  t.ok((await call("probe/echo", { method: "POST", body })).text === body.toString("latin1"));
});

t.test("a method that mik:core/handler cannot name is refused", async (t) => {
  t.match(await call("probe/", { method: "PURGE" }), { status: 405, headers: { allow: /^GET, POST/ } });
});

t.test("memory, globals and handles are as new in every request", async (t) => {
  t.same(new Set(await numbers("probe/count")), new Set([101]));
  t.same(new Set(await numbers("probe/handle")), new Set([1]));
  t.has(await problem("probe/stale"), { status: 502, detail: "The module used a resource that it does not hold." });
});

t.test("a shared module keeps its memory and its handles", async (t) => {
  t.ok(Math.max(...(await numbers("shared/count"))) > 101);
  t.ok(Math.max(...(await numbers("shared/handle"))) > 1);
});

t.test("a seed drawn at start-up is not repeated", async (t) => {
  t.equal(new Set(await numbers("seeded/random")).size, 30);
});

t.test("a loop is stopped at the CPU limit", async (t) => {
  t.match(await problem("brief/loop"), { status: 504, code: "TIMEOUT", detail: /CPU limit of 200 ms/ });
});

t.test("a trap is a 502, and its text is only logged", async (t) => {
  const { requestId, ...shown } = await problem("probe/trap");
  t.has(shown, { status: 502, code: "HANDLER_ERROR", detail: "The module trapped." });
  t.ok(await until(() => gateway.logs.find((line) => line.requestId === requestId && /unreachable/.test(line.stack))));
});

t.test("memory is held to the limit", async (t) => {
  t.has(await problem("probe/grow"), { status: 502, detail: "The module ran out of memory." });
  t.equal((await call("cramped/")).status, 502);
  t.match(JSON.stringify(gateway.logs), /needs 4 MB of memory to start, and its limit is 1 MB/);
});

t.test("a deadline and exit unwind the guest from within a host function", async (t) => {
  t.has(await problem("hasty/doze"), { status: 504, code: "TIMEOUT" });
  t.has(await problem("probe/quit"), { status: 502, detail: "The module called exit with status 1." });
});

t.test("the host copies a bounded amount, and only from within memory", async (t) => {
  t.match(await problem("probe/alias"), { status: 502, detail: /more than max_body_size_mb at once/ });
  t.has(await problem("probe/beyond"), { status: 502, detail: "The module trapped." });
});

t.test("100,000 timers take one slot between them", async (t) => {
  t.equal(await number("probe/zero"), 1);
});

t.test("two versions of one package link", async (t) => {
  for (const version of ["0.2.0", "0.2.12"]) t.ok(component.includes(`wasi:io/poll@${version}`));
  t.equal(await number("probe/versions"), 2);
});

t.test("wasi:config gives the module's settings", async (t) => {
  t.equal((await call("probe/key")).text, "eu");
});

t.test("wasi:logging writes to the log, with a leading U+FEFF intact", async (t) => {
  await call("probe/journal");
  const line = await until(() => gateway.logs.find(({ msg }) => msg === "\ufeffmarked"));
  t.has(line, { level: "error", module: "probe" });
  t.match(JSON.stringify(line), /"context":"REGION"/);
});
