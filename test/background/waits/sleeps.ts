import { posting } from "../support.ts";
import { signal, waitingFor } from "./support.ts";

const scripts = {
  naps: `const before = await host.step("before", () => Date.now());
    await host.sleep("nap", req.body);
    return host.step("after", () => Date.now() - before);`,
  until: `await host.sleep("then", new Date(Date.now() + req.body)); return "up";`,
  loops: `const seen = [];
    for (let n = 0; n < 3; n++) {
      const start = await host.step("start " + n, () => Date.now());
      await Promise.all([30, 1].map(async (ms) => {
        await host.sleep(n + " " + ms, new Date(start + ms * 10));
        seen.push(await host.step("after " + n + " " + ms, () => ms));
      }));
    }
    return seen;`,
  crowd: `await Promise.all(Array.from({ length: req.body }, (_, n) => host.sleep("nap " + n, 0))); return "up";`,
  // Both sides of each race end in time, and the run replays after that.
  races: `const start = await host.step("start", () => Date.now());
    const slow = (async () => { await host.sleep("slow", new Date(start + 300)); return "slow"; })();
    const quick = (async () => { await host.sleep("quick", new Date(start + 1)); return "quick"; })();
    const winners = [await Promise.race([slow, quick])];
    const step = host.step("flaky", ({ attempt }) => { if (attempt === 1) throw new Error("again"); return "step"; }, { retries: 1, backoffMs: 200 });
    winners.push(await Promise.race([step, host.sleep("deadline", 0).then(() => "deadline")]));
    const branch = async (name) => {
      await host.sleep(name, 0);
      return host.step(name + " step", () => see("races " + name).then(() => name));
    };
    const branches = [branch("first"), branch("second")];
    winners.push(await Promise.race(branches));
    await see("races", { winners });
    await Promise.all([slow, step, ...branches]);
    await host.sleep("again", 500);
    return winners;`,
  timed: `await host.sleep("first", 1);
    await new Promise((resolve) => setTimeout(resolve, 20)).then(() => host.step("between", () => 1));
    return Promise.race([host.sleep("never", "1d").then(() => "never"), host.sleep("second", 50).then(() => "second")]);`,
  misuses: `const tries = [
      () => host.sleep("a", "soon"), () => host.sleep("b", -1), () => host.sleep("c", "2y"), () => host.sleep("d", new Date(NaN)),
      () => host.sleep("e", "2030-01-01T09:00"), () => host.sleep("a", 1), () => host.sleep("3d"), () => host.waitFor("f", {}),
      () => host.waitFor("g", { key: "k", timeoutMs: 1 }), () => host.step("h", () => host.sleep("i", 1)),
      () => host.page("j", { title: "Page", content: [{ type: "marquee" }] }),
    ];
    const messages = [];
    for (const attempt of tries) messages.push(await attempt().catch((error) => error.message));
    return messages;`,
  shares: `const seen = [];
    const note = () => seen.push(1);
    await Promise.all([1, 30].map((ms) => Promise.resolve(host.sleep("nap " + ms, ms)).then(note)));
    const inner = host.step("outer", () => host.sleep("inner", 1)).catch(() => "refused");
    return [seen, ...(await Promise.all([host.sleep("beside", 1).then(() => "up"), inner]))];`,
  calls: `return host.call("script:naps", { method: "POST", body: 1 });`,
  emits: `await host.emit("later", req.body.payload, req.body.options);`,
  heard: "return req.body;",
};

const settings = `
  [scripts.crowd]
  cpu_ms = 10000
  [events.later]
  scripts = ["heard"]
  [[schedules]]
  name = "dozing module"
  module = "relay"
  method = "POST"
  path = "/doze"
  cron = "@yearly"
  enabled = false
`;

async function run(t, { gateway, api, otherApi, witness }) {
  await t.test("a sleep ends no sooner than asked, and uses no retry", async (t) => {
    const run = await api.run("naps", "0.3s");
    t.has(run, {
      status: "completed",
      failures: 0,
      waits: [],
      steps: [{}, { name: "nap", kind: "sleep", status: "completed" }, {}],
    });
    t.ok(run.result >= 200);
    t.has(
      await api.run("until", -1000),
      { result: "up", attempts: 1 },
      "a time that has passed needs no second attempt",
    );
  });

  await t.test("a sleeping run says until when, and can be woken or cancelled", async (t) => {
    const [woken, cancelled] = await Promise.all([api.start("naps", "365d"), api.start("until", 86_400_000)]);
    const { waits, dueAt, error } = await waitingFor(api, woken, "nap");
    t.has(waits, [{ kind: "sleep", until: dueAt }]);
    t.equal(Date.parse(dueAt) - Date.parse(waits[0].since), 365 * 86_400_000);
    t.equal(error, null);
    const traces = await Promise.all([api, otherApi].map((client) => client.get(`/requests/${woken}`)));
    t.has(
      traces.find(({ spans }) => spans),
      { status: 202, code: undefined },
      "its attempt is traced as no failure",
    );
    t.has((await api.list("script=naps&status=waiting"))[0], { id: woken, waits });
    t.has(await otherApi.call("POST", `/runs/${woken}/wake`), { status: 202 });
    t.has(await api.ended(woken), { status: "completed" });
    t.has(await api.call("POST", `/runs/${woken}/wake`), { status: 409, body: { detail: "The run is not sleeping." } });

    const { dueAt: first } = await waitingFor(api, cancelled, "then");
    t.has((await api.call("POST", `/runs/${cancelled}/cancel`)).body, {
      status: "failed",
      waits: [],
      steps: [{ status: "interrupted" }],
    });
    await api.call("POST", `/runs/${cancelled}/retry`);
    t.equal((await waitingFor(api, cancelled, "then")).dueAt, first, "a retry goes on with the same sleep");
  });

  await t.test("in loops, under Promise.all, and after a timer", async (t) => {
    const runs = await Promise.all([api.run("loops"), api.run("crowd", 120), api.run("timed"), api.run("crowd", 1001)]);
    t.same(
      runs.slice(0, 3).map(({ result }) => result),
      [[1, 30, 1, 30, 1, 30], "up", "second"],
    );
    t.match(runs[3].error.message, /may wait for 1000 sleeps, signals and pages at once/);
  });

  await t.test("waits that share a callback, or are beside a step's mistake, all end", async (t) => {
    t.has(await api.run("shares"), { result: [[1, 1], "up", "refused"] });
  });

  await t.test("a race has the same winner on every replay", async (t) => {
    const release = witness.hold("races first");
    const id = await api.start("races");
    await witness.seen("races");
    release();
    const { result } = await api.ended(id);
    t.same(result, ["quick", "deadline", "second"]);
    t.ok(witness.count("races") >= 3);
    t.same(
      witness.of("races").map(({ winners }) => winners),
      Array(witness.count("races")).fill(result),
    );
  });

  await t.test("mistakes name their cause", async (t) => {
    t.match((await api.run("misuses")).result, [
      /A sleep must be milliseconds, text such as "90s".*not "soon"/,
      /from 0 to a year/,
      /from 0 to a year/,
      /A sleep must be/,
      /a date with its zone/,
      /"a" is used twice/,
      /A sleep must be/,
      /The key that waitFor takes must be/,
      /no option "timeoutMs"/,
      /A step cannot sleep or wait/,
      /content\[0\] must be made with ui/,
    ]);
    const notARun = /work only in the script that a run starts/;
    t.match(await (await gateway.fetch("/script/naps", posting(1))).json(), { status: 500, detail: notARun });
    t.match(await (await gateway.fetch("/run/relay/doze", posting(1))).json(), { detail: notARun });
    t.has(await api.run("calls"), { status: "failed" });
  });

  await t.test("a module that a schedule starts can wait", async (t) => {
    const { id } = (await api.call("POST", "/schedules/dozing module/fire")).body;
    await waitingFor(api, id, "bell");
    await signal(api, "bell", "rang");
    await waitingFor(api, id, "ask");
    const submit = async (hours) => (await api.call("POST", `/runs/${id}/pages/ask`, { values: { hours } })).status;
    t.same([await submit(0), await submit(8)], [400, 200]);
    t.has(await api.ended(id), { result: ["quick", "rang", 8] });
  });

  await t.test("the same id starts nothing again", async (t) => {
    const start = (client, id, script = "heard") => client.start(script, 1, { id });
    const ids = await Promise.all([api, otherApi, api, otherApi].map((client) => start(client, "order 1")));
    await api.ended(ids[0]);
    t.same([...ids, await start(api, "order 1")], Array(5).fill(ids[0]));
    t.equal(new Set([ids[0], await start(api, "order 2"), await start(api, "order 1", "until")]).size, 3);
    const emit = (payload, id) => gateway.fetch("/script/emits", posting({ payload, options: { id } }));
    for (const [payload, id] of [
      [1, "order 1"],
      [2, "order 1"],
      [3, "order 3"],
    ])
      await emit(payload, id);
    t.same(
      (await api.get("/runs?event=later")).runs.map(({ input }) => input),
      [3, 1],
    );
  });

  await t.test("a delayed run waits before its first attempt", async (t) => {
    await gateway.fetch("/script/emits", posting({ payload: "delayed", options: { delay: "3d" } }));
    const [{ id, createdAt, dueAt, ...delayed }] = await api.list("event=later");
    t.has(delayed, { status: "waiting", attempts: 0 });
    t.equal(Date.parse(dueAt) - Date.parse(createdAt), 3 * 86_400_000);
    await api.call("POST", `/runs/${id}/wake`);
    t.has(await api.ended(id), { result: "delayed" });
    const run = await api.run("heard", 1, { delay: 200 });
    t.ok(Date.parse(run.startedAt) - Date.parse(run.createdAt) >= 200);
    t.match((await api.call("POST", "/runs", { script: "heard", delay: "3 moons", id: "" })).body, {
      status: 400,
      errors: [{ field: "id" }, { field: "delay", message: /^must be milliseconds/ }],
    });
  });
}

export const sleepCases = { scripts, settings, run };
