import t from "tap";
import { checkExpectations, expectDirectCall, takeWay, WAYS } from "../../support/direct.ts";
import { serve, until } from "../../support/gateway.ts";
import { FAN_OUT, outcome, postJson, probeModule, timesLogged } from "../../support/probe.ts";

const settings = {
  opens: "circuit_breaker = { min_calls = 4, error_percent = 50, reset_ms = 60000 }",
  late: "circuit_breaker = { min_calls = 5, reset_ms = 300 }",
  probed: "circuit_breaker = { min_calls = 2, reset_ms = 100 }",
  abandoned: "circuit_breaker = { min_calls = 2, reset_ms = 100 }",
  rated: 'rate_limit = "2/min"\ncircuit_breaker = { min_calls = 1, error_percent = 1 }',
  crowded: "max_concurrent = 1\ncircuit_breaker = { min_calls = 1, error_percent = 1 }",
  blameless: "circuit_breaker = { min_calls = 1, error_percent = 1 }",
  slow: "timeout_ms = 300\ncircuit_breaker = { min_calls = 2, reset_ms = 60000 }",
  spinning: "cpu_ms = 100\ncircuit_breaker = { min_calls = 2, reset_ms = 60000 }",
  off: "circuit_breaker = false",
};
const probe = await probeModule();

async function suite(t, way) {
  takeWay(t, way);
  const gateway = await serve(t, {
    "mik.toml": Object.entries(settings)
      .map(([name, keys]) => `[modules.${name}]\n${keys}\n`)
      .join(""),
    ...Object.fromEntries(Object.keys(settings).map((name) => [`modules/${name}.wasm`, probe])),
    "scripts/fan.js": FAN_OUT,
    "scripts/relay.js": `export default (req, host) => {
    const [, name, ...path] = req.path.split("/");
    return host.call(req.body?.[0][0] ?? name, { path: path.join("/") });
  }`,
    "scripts/uncaught.js": 'export default (req, host) => host.call("opens")',
  });

  const urlOf = (path) => (way === "direct" ? `/script/relay/${path}` : `/run/${path}`);
  const get = (path, init) => outcome(gateway.fetch(urlOf(path), init));
  const fanOut = async (calls) => (await gateway.fetch("/script/fan", postJson(calls))).json();
  const times = (count, make) => Promise.all(Array.from({ length: count }, make));
  const states = (name) =>
    gateway.logs.filter((line) => line.module === name && line.breaker).map((line) => line.breaker);

  async function hangUp(name) {
    const before = timesLogged(gateway, name, "asleep");
    const controller = new AbortController();
    const request = gateway.fetch(urlOf(`${name}/sleep/60000/200`), { signal: controller.signal });
    await until(() => timesLogged(gateway, name, "asleep") > before);
    controller.abort();
    await Promise.allSettled([request]);
    await until(() => gateway.logs.some((line) => line.status === 499 && line.path.includes(name)));
  }

  const expectDirect = (t, name) => way === "direct" && expectDirectCall(t, gateway, "relay", name);

  await t.test("opens at the error rate, for HTTP clients and scripts alike", async (t) => {
    await expectDirect(t, "opens");
    for (const status of [200, 404, 500, 503]) t.equal(await get(`opens/status/${status}`), status);
    const response = await gateway.fetch("/run/opens/");
    t.equal(response.status, 503);
    t.match(await response.json(), { code: "CIRCUIT_OPEN", type: "urn:mik:error:circuit-open" });
    t.ok(Number(response.headers.get("retry-after")) > 1);
    t.same(await fanOut([["opens"], ["off"]]), ["CIRCUIT_OPEN", 200]);

    const uncaught = await gateway.fetch("/script/uncaught");
    t.equal(uncaught.status, 503);
    t.ok(uncaught.headers.has("retry-after"));
  });

  await t.test("a failure that lands after the breaker opened neither delays nor decides the probe", async (t) => {
    await expectDirect(t, "late");
    const straggler = get("late/sleep/1500/500");
    await until(() => timesLogged(gateway, "late", "asleep") === 1);
    await times(6, () => get("late/status/500"));
    t.equal(await straggler, 500);
    await until(() => states("late").length >= 2);
    t.equal(await get("late/"), 200);
    t.same(states("late"), ["open", "half-open", "closed"]);
  });

  await t.test("a failed probe opens it again, and a 404 closes it with a clean slate", async (t) => {
    await expectDirect(t, "probed");
    await times(2, () => get("probed/status/500"));
    await until(() => states("probed").length === 2);
    t.equal(await get("probed/status/500"), 500);
    await until(() => states("probed").length === 4);
    t.equal(await get("probed/status/404"), 404);
    t.equal(await get("probed/status/500"), 500);
    t.same(states("probed"), ["open", "half-open", "open", "half-open", "closed"]);
  });

  await t.test("one probe runs at a time, and one whose client hangs up leaves room for the next", async (t) => {
    await expectDirect(t, "abandoned");
    await times(2, () => get("abandoned/status/500"));
    await until(() => states("abandoned").length === 2);
    await hangUp("abandoned");
    t.same(states("abandoned"), ["open", "half-open"]);

    const probing = get("abandoned/sleep/1500/200");
    await until(() => timesLogged(gateway, "abandoned", "asleep") === 2);
    t.equal(await get("abandoned/"), "CIRCUIT_OPEN");
    t.equal(await probing, 200);
    t.equal(states("abandoned").at(-1), "closed");
  });

  await t.test("floods refused by the rate and concurrency limits leave it closed", async (t) => {
    await expectDirect(t, "crowded");
    t.same(new Set(await times(30, () => get("rated/"))), new Set([200, "RATE_LIMITED"]));
    t.same(new Set(await times(30, () => get("crowded/sleep/300/200"))), new Set([200, "RATE_LIMITED"]));
    t.same([...states("rated"), ...states("crowded")], []);
  });

  await t.test("4xx, a caller's shorter timeout and a hang-up are not failures", async (t) => {
    await expectDirect(t, "blameless");
    t.equal(await get("blameless/status/400"), 400);
    t.same(await fanOut([["blameless", { path: "/sleep/60000/200", timeoutMs: 100 }]]), ["TIMEOUT"]);
    await hangUp("blameless");
    t.equal(await get("blameless/"), 200);
    t.same(states("blameless"), []);
  });

  await t.test("the module's own time and CPU limits are failures", async (t) => {
    await expectDirect(t, "slow");
    await expectDirect(t, "spinning");
    for (const path of ["slow/sleep/60000/200", "spinning/loop"]) {
      await until(async () => (await get(path)) === "CIRCUIT_OPEN");
      t.same(states(path.split("/")[0]), ["open"]);
    }
  });

  await t.test("can be switched off", async (t) => {
    await expectDirect(t, "off");
    t.same(new Set(await times(20, () => get("off/status/500"))), new Set([500]));
    t.equal(await get("off/"), 200);
  });
}

for (const way of WAYS) await t.test(`when scripts' calls are ${way}`, (t) => suite(t, way));
checkExpectations(t);
