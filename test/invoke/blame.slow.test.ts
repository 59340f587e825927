/** A breaker opens only for its guest's own faults, and what cannot finish in time is not started. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import t from "tap";
import { Client } from "undici";
import { project, serve, until } from "../support/gateway.ts";
import { outcome, probeModule, timesLogged } from "../support/probe.ts";

const TOUCHY = "circuit_breaker = { min_calls = 1, error_percent = 1, reset_ms = 600000 }";
const settings = {
  flooded: `max_threads = 2\ntimeout_ms = 2000\n${TOUCHY}`,
  threads: `max_threads = 1\ntimeout_ms = 2000\n${TOUCHY}`,
  slots: `max_concurrent = 1\ntimeout_ms = 2000\n${TOUCHY}`,
  callee: "max_threads = 1",
  known: "max_threads = 1\ntimeout_ms = 1500",
  hung: "max_threads = 1\ntimeout_ms = 500\ncircuit_breaker = { min_calls = 3, reset_ms = 600000 }",
  relay: "circuit_breaker = { ignore_statuses = [502] }",
  mixed: "max_threads = 1",
  single: "max_concurrent = 1",
};
const probe = await probeModule();
const gateway = await serve(t, {
  "mik.toml": `
    ${Object.entries(settings)
      .map(([name, keys]) => `[modules.${name}]\n${keys}\n`)
      .join("")}
    [scripts.middle]
    timeout_ms = 2000
    ${TOUCHY}
    [scripts.hasty]
    ${TOUCHY}
    [scripts.careful]
    ${TOUCHY}`,
  ...Object.fromEntries(Object.keys(settings).map((name) => [`modules/${name}.wasm`, probe])),
  "scripts/outer.js": 'export default (req, host) => host.call("script:" + req.path.slice(1))',
  "scripts/middle.js": 'export default (req, host) => host.call("callee", { path: "/sleep/1700/200" })',
  "scripts/hasty.js": `export default (req, host) =>
    Promise.race([host.call("callee"), new Promise((resolve) => setTimeout(resolve, 300, { status: 504, body: "" }))])`,
  "scripts/quick.js": 'export default (req, host) => host.call("mixed", { timeoutMs: 1400 })',
  "scripts/careful.js": `export default (req, host) =>
    Promise.all([1, 2, 3].map(() => host.call("single", { path: "/sleep/100/200" })))
      .catch(() => ({ status: 502, body: "later" }))`,
});

const get = (path) => outcome(gateway.fetch(path));
const opened = (name) => gateway.logs.some((line) => (line.module ?? line.script) === name && line.breaker === "open");

/** Starts a call that keeps the module busy, and waits until it does. */
async function occupy(name, ms) {
  const before = timesLogged(gateway, name, "asleep");
  const ending = get(`/run/${name}/sleep/${ms}/200`);
  await until(() => timesLogged(gateway, name, "asleep") > before);
  return { ending };
}

async function flood(path, perSecond, isOver) {
  const asked = [];
  while (!isOver(asked.length)) await Promise.all([asked.push(get(path)), delay(1000 / perSecond)]);
  return Promise.all(asked);
}

t.test("at twice its capacity a module goes on serving, with its breaker closed", async (t) => {
  await get("/run/flooded/");
  const outcomes = await flood("/run/flooded/sleep/200/200", 20, (sent) => sent === 140);
  const count = (list, wanted) => list.filter((each) => each === wanted).length;
  t.ok(count(outcomes.slice(-50), 200) >= 12, "well after its queue has filled");
  t.ok(count(outcomes, "RATE_LIMITED") > 0);
  t.ok(count(outcomes, 200) + count(outcomes, "RATE_LIMITED") >= 130, "hardly any is started too late");
  t.notOk(opened("flooded"));
  t.equal(await get("/run/flooded/"), 200);
});

t.test("time in a queue is not the module's failure", async (t) => {
  for (const name of ["threads", "slots"]) {
    for (let quick = 0; quick < 3; quick++) await get(`/run/${name}/`);
    const { ending } = await occupy(name, 700);
    t.equal(await get(`/run/${name}/sleep/1900/200`), "TIMEOUT", name);
    t.equal(await ending, 200);
    t.equal(await get(`/run/${name}/`), 200);
  }
});

t.test("nor the failure of the script that waits for that module", async (t) => {
  await get("/run/callee/");
  await get("/run/callee/");
  const { ending } = await occupy("callee", 900);
  t.equal(await get("/script/outer/middle"), "TIMEOUT");
  await ending;
  t.notOk(opened("middle"));
});

t.test("nor of one that gives up on it by a time limit of its own", async (t) => {
  const { ending } = await occupy("callee", 900);
  t.equal(await get("/script/outer/hasty"), 504);
  await ending;
  t.notOk(opened("hasty"));
});

t.test("a module's slow routes do not get a quick call refused", async (t) => {
  t.equal(await get("/run/mixed/sleep/1500/200"), 200);
  const { ending } = await occupy("mixed", 200);
  t.equal(await get("/script/quick"), 200);
  await ending;
});

t.test("a 5xx that follows a refusal for load is no failure", async (t) => {
  t.equal(await get("/script/outer/careful"), 502);
  t.notOk(opened("careful"));
});

t.test("ignore_statuses keeps an upstream's failures from a module's other routes", async (t) => {
  for (let call = 0; call < 10; call++) t.equal(await get("/run/relay/status/502"), 502);
  t.equal(await get("/run/relay/"), 200);
  for (let call = 0; call < 5; call++) await get("/run/relay/status/500");
  t.equal(await get("/run/relay/"), "CIRCUIT_OPEN", "its own failures still count");
});

t.test("a call that cannot finish in the time left is refused, and never started", async (t) => {
  t.equal(await get("/run/known/sleep/1000/200"), 200);
  const { ending } = await occupy("known", 1000);
  const refused = await gateway.fetch("/run/known/sleep/1000/200");
  t.match(await refused.json(), { status: 503, code: "RATE_LIMITED", detail: /finish in time/ });
  t.equal(refused.headers.get("retry-after"), "1");
  t.equal(await ending, 200);
  t.equal(timesLogged(gateway, "known", "asleep"), 2);
});

t.test("a module that hangs still opens its breaker under a flood", async (t) => {
  await flood("/run/hung/sleep/60000/200", 20, (sent) => opened("hung") || sent === 1000);
  t.equal(await get("/run/hung/"), "CIRCUIT_OPEN");
});

t.test(
  "threads that cannot start open no breaker",
  { skip: process.platform === "win32" && "needs ulimit" },
  async (t) => {
    const dir = project(t, {
      "mik.toml": `[modules.probe]\ncpu_ms = 600000\n${TOUCHY}`,
      "modules/probe.wasm": probe,
      "main.mjs": `
      import { closeSync, openSync } from "node:fs";
      import { Writable } from "node:stream";
      import { startGateway } from "${import.meta.resolve("mik-sdk/gateway")}";
      const logTo = new Writable({ write: (line, _, done) => process.send(JSON.parse(line), done) });
      await startGateway({ port: 0, host: "127.0.0.1", logTo });
      const files = [];
      function takeAll() {
        try {
          for (;;) files.push(openSync("/dev/null"));
        } catch ({ code }) {
          process.send({ msg: code });
        }
      }
      process.on("message", (order) => (order === "take" ? takeAll() : files.forEach((file) => closeSync(file))));`,
    });
    const execArgv = ["-c", 'ulimit -n 512; exec "$0" "$@"', process.execPath];
    const child = fork(join(dir, "main.mjs"), { cwd: dir, execPath: "/bin/sh", execArgv });
    t.teardown(() => child.kill("SIGKILL") && once(child, "exit"));
    const logs = [];
    child.on("message", (line) => logs.push(line));
    const said = (message) => logs.filter(({ msg }) => msg === message);
    const [{ url }] = await until(() => said("Ready").length > 0 && said("Ready"));

    const clients = Array.from({ length: 4 }, () => new Client(url));
    t.teardown(() => Promise.all(clients.map((client) => client.destroy())));
    async function ask(client, path, signal = undefined) {
      const { statusCode, body } = await client.request({ path, method: "GET", signal });
      await body.dump();
      return statusCode;
    }
    for (const client of clients) await ask(client, "/run/probe/");
    child.send("take");
    await until(() => said("EMFILE").length > 0);

    const hangUp = new AbortController();
    const [last, ...spinners] = clients;
    const spinning = Promise.allSettled(spinners.map((client) => ask(client, "/run/probe/loop", hangUp.signal)));
    await until(() => said("A sandbox thread was lost").length > 0);
    const waiting = ask(last, "/run/probe/");
    child.send("free");
    t.equal(await Promise.race([waiting, delay(1500).then(() => hangUp.abort() ?? waiting)]), 200);
    hangUp.abort();
    await spinning;
    t.notOk(logs.some(({ breaker }) => breaker === "open"));
  },
);
