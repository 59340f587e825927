import { setTimeout as delay } from "node:timers/promises";
import { until } from "../../support/gateway.ts";
import { posting, TOKEN } from "../support.ts";
import { signal, waitingFor } from "./support.ts";

const scripts = {
  send: `const { key, payloads = [] } = req.body; for (const payload of payloads) host.signal(key, payload);`,
  listens: `const { key, timeout, times = 1, hold } = req.body;
    if (hold) await host.step("hold", () => see(hold));
    const got = [];
    for (let n = 0; n < times; n++) got.push(await host.waitFor("wait " + n, { key, timeout }));
    return got;`,
  busy: `const waiting = host.waitFor("wait", { key: "busy" });
    await host.step("hold", () => see("busy"));
    return waiting;`,
  either: `const winner = await Promise.race(["left", "right"].map((key) => host.waitFor(key, { key }).then((got) => [key, got])));
    await host.sleep("rest", "1d");
    return winner;`,
  reminds: `const paid = host.waitFor("paid", { key: "reminded" });
    await Promise.race([paid, host.sleep("patience", 1)]);
    await host.sleep("rest", "1d");
    return paid;`,
  // An async function hides from the gateway that its wait has lost.
  polls: `for (let n = 0; ; n++) {
      const listen = async () => await host.waitFor("poll " + n, { key: "polled" });
      const got = await Promise.race([listen(), host.sleep("tick " + n, n < 2 ? 1 : "1d")]);
      if (got) return [n, got];
    }`,
  loses: `const key = "lost " + req.body;
    const wait = host.waitFor("early", { key });
    const soon = () => host.sleep("soon", 0);
    await {
      "to a step": () => Promise.race([wait, host.step("work", () => 1)]),
      "to a function": () => Promise.race([wait, (async () => 1)()]),
      "to an error": () => Promise.race([wait, soon().then(() => { throw new Error("late"); })]).catch(() => null),
      "with finally": () => Promise.race([wait.finally(() => null), soon()]),
      "with a catch aside": () => (wait.catch(() => null), Promise.race([wait, soon()])),
      "within all": () => Promise.race([Promise.all([wait, host.sleep("long", "1d")]), soon()]),
      "in an all that fails": () => Promise.all([wait, Promise.reject(new Error("no"))]).catch(() => null),
    }[req.body]();
    await host.sleep("rest", "1d");`,
  interrupted: `const work = async () => { for (let n = 0; n < 4; n++) await host.step("step " + n, () => see("work " + n)); return "done"; };
    const winner = await Promise.race([work(), host.waitFor("stop", { key: "stop" })]);
    return winner;`,
  beside: `await Promise.all([
      host.step("slow", async ({ attempt }) => { await see("beside"); if (attempt === 1) throw new Error("again"); }, { retries: 1, backoffMs: 1 }),
      host.step("quick", () => 1).then(() => host.signal("beside", "once")).then(() => see("beside sent")),
    ]);
    await host.sleep("rest", "1d");`,
  chatty: `const send = (from) => { for (let n = 0; n < 501; n++) sent.push(host.emit("chatter", from + n, { id: "one" })); };
    const sent = [];
    send(0);
    await Promise.all(sent);
    await host.sleep("rest", "1d");
    send(501);
    await Promise.all(sent);`,
  tells: `for (const n of [1, 1]) await host.signal("told", n);
    await host.step("inside", () => host.signal("told", 2));
    await host.sleep("rest", "1d");`,
};

const settings =
  '[scripts.routed]\nservices = ["till"]\n[scripts.chatty]\ncpu_ms = 10000\n[events.chatter]\nscripts = ["heard"]\n[events.paid]\nscripts = ["heard"]';

async function run(t, { gateway, other, api, otherApi, witness, store }) {
  const unclaimed = async (payload) =>
    (await store.read("SELECT 1 FROM mik_signals WHERE payload = $1", [JSON.stringify(payload)])).length;

  await t.test("before the wait: they are kept, and come in order", async (t) => {
    const payloads = [{ a: 1 }, "two", { "mik:bytes": { 0: "Array" }, value: "AA==" }, 0];
    t.has(await signal(otherApi, "a/b ü", payloads[0]), { status: 202, body: { key: "a/b ü" } });
    await gateway.fetch("/script/send", posting({ key: "a/b ü", payloads: payloads.slice(1) }));
    t.has(await api.run("listens", { key: "a/b ü", times: 5, timeout: 0 }), { result: [...payloads, null] });
  });

  await t.test("while the run is busy, before or after its wait has begun", async (t) => {
    const releases = [witness.hold("early"), witness.hold("busy")];
    const ids = await Promise.all([api.start("listens", { key: "early", hold: "early" }), api.start("busy")]);
    await Promise.all([witness.seen("early"), witness.seen("busy")]);
    await Promise.all([signal(otherApi, "early", 1), signal(otherApi, "busy", 2)]);
    for (const release of releases) release();
    t.has(await Promise.all(ids.map(api.ended)), [{ result: [1] }, { result: 2 }]);
  });

  await t.test("after: a waiting run shows its key, and can be signalled or timed out by hand", async (t) => {
    const first = await api.start("listens", { key: "by hand" });
    t.has(await waitingFor(api, first, "wait 0"), {
      dueAt: null,
      waits: [{ kind: "signal", key: "by hand", until: null }],
    });
    const [second, third] = await Promise.all(
      [1, 2].map(() => api.start("listens", { key: "by hand", timeout: "1h" })),
    );
    await Promise.all([second, third].map((id) => waitingFor(api, id, "wait 0")));
    t.match((await api.call("POST", `/runs/${second}/wake`)).body, {
      status: 409,
      detail: /Signal it, or name the wait/,
    });
    t.has(await api.call("POST", `/runs/${second}/signal`, { key: "other" }), { status: 409 });
    await api.call("POST", `/runs/${second}/signal`, { key: "by hand", payload: "for the second" });
    t.has(await api.ended(second), { result: ["for the second"] });
    await signal(api, "by hand", "for the oldest");
    t.has(await api.ended(first), { result: ["for the oldest"] });
    await api.call("POST", `/runs/${third}/wake`, { name: "wait 0" });
    t.has(await api.ended(third), { result: [null] });
  });

  await t.test("many runs and many signals on one key, through both gateways: each goes to one", async (t) => {
    const numbers = Array.from({ length: 24 }, (_, n) => n);
    const clientOf = (n) => (n % 2 ? api : otherApi);
    const starting = numbers.slice(0, 12).map((n) => clientOf(n).start("listens", { key: "shared", times: 2 }));
    await Promise.all(numbers.map((n) => delay(n * 10).then(() => signal(clientOf(n), "shared", n))));
    const runs = await Promise.all(starting.map(async (id) => api.ended(await id)));
    t.same(
      runs.flatMap(({ result }) => result).sort((a, b) => a - b),
      numbers,
    );
  });

  await t.test("at the moment of the timeout: the run has it, or else it is kept", async (t) => {
    const outcomes = Array.from({ length: 16 }, async (_, n) => {
      const key = `edge ${n}`;
      const id = await api.start("listens", { key, timeout: 600 });
      const { steps } = await api.when(id, ({ steps }) => steps.length > 0);
      await delay(Date.parse(steps[0].attempts[0].startedAt) + 600 + (n - 10) * 4 - Date.now());
      await signal(n % 2 ? api : otherApi, key, key);
      return Number((await api.ended(id)).result[0] === key) + (await unclaimed(key));
    });
    t.same(await Promise.all(outcomes), Array(16).fill(1));
  });

  await t.test("a wait that has lost a race takes no signal, until it is awaited again", async (t) => {
    await signal(api, "right", "first");
    await signal(api, "left", "second");
    const [either, reminds, polls] = await Promise.all(["either", "reminds", "polls"].map((name) => api.start(name)));
    await Promise.all([either, reminds].map((id) => waitingFor(api, id, "rest")));
    await signal(api, "reminded", "late");
    await Promise.all([either, reminds].map((id) => api.call("POST", `/runs/${id}/wake`)));
    t.has(await Promise.all([either, reminds].map(api.ended)), [{ result: ["right", "first"] }, { result: "late" }]);
    t.equal(await unclaimed("second"), 1);
    await waitingFor(api, polls, "poll 0", "poll 1", "poll 2", "tick 2");
    await signal(api, "polled", "heard");
    t.has(await api.ended(polls), { result: [2, "heard"] }, "the latest wait gets it");
  });

  await t.test("however it has lost", async (t) => {
    const ways = [
      "to a step",
      "to a function",
      "to an error",
      "with finally",
      "with a catch aside",
      "within all",
      "in an all that fails",
    ];
    await Promise.all(ways.map(async (way) => t.resolves(waitingFor(api, await api.start("loses", way), "rest"), way)));
  });

  await t.test("a signal wins against one step after another, between two of them", async (t) => {
    const release = witness.hold("work 1");
    const id = await api.start("interrupted");
    await witness.seen("work 1");
    await signal(otherApi, "stop", "stopped");
    release();
    t.same([(await api.ended(id)).result, witness.count("work 2")], ["stopped", 0]);
  });

  await t.test("one that is sent beside a running step is sent once, and replays use up no limit", async (t) => {
    const release = witness.hold("beside");
    const ids = await Promise.all([api.start("beside"), api.start("chatty")]);
    await witness.seen("beside sent");
    release();
    for (const id of ids) {
      await waitingFor(api, id, "rest");
      await api.call("POST", `/runs/${id}/wake`);
      t.has(await api.ended(id), { status: "completed" });
    }
    t.equal(await unclaimed("once"), 1);
  });

  await t.test("a run sends each once, however often it resumes", async (t) => {
    const listening = api.run("listens", { key: "told", times: 3 });
    const { id } = await waitingFor(api, await api.start("tells"), "rest");
    await api.call("POST", `/runs/${id}/wake`);
    t.has(await api.ended(id), { status: "completed" });
    t.has(await listening, { result: [1, 1, 2] });
    t.has(await api.run("listens", { key: "told", timeout: 0 }), { result: [null] });
  });

  for (const path of ["/run/relay", "/script/routed"]) {
    await t.test(`in a transaction of ${path}, it is sent only if that commits`, async (t) => {
      const pay = async (status) => (await other.fetch(`${path}/pay`, posting({ key: path, status }))).status;
      t.same([await pay(409), await pay(201)], [409, 201]);
      t.has(await api.run("listens", { key: path, times: 2, timeout: 0 }), { result: [201, null] });
      const [{ id, status }] = await until(() =>
        api.get("/runs?event=paid&limit=500").then(({ runs }) => runs.filter(({ input }) => input === path)),
      );
      t.equal(status, "waiting", "and an event keeps its delay");
      await api.call("POST", `/runs/${id}/cancel`);
    });
  }

  await t.test("bad ones are refused with their cause", async (t) => {
    const post = async (key, body, headers = { authorization: `Bearer ${TOKEN}` }) =>
      (await gateway.fetch(`/_mik/signals/${key}`, { method: "POST", headers, body })).json();
    t.match(await post("k", "{"), { status: 400, detail: /JSON/ });
    t.match(await post("k", JSON.stringify("x".repeat(262_144))), {
      status: 413,
      detail: /A signal's payload may have/,
    });
    t.match(await post("k".repeat(201), "1"), { status: 400, detail: /key: must be 1 to 200/ });
    t.match(await post("%00", "1"), { status: 400 });
    t.match(await post("k", "1", {}), { status: 401 });
    t.same(await post("empty"), { key: "empty" });
  });
}

export const signalCases = { scripts, settings, run };
