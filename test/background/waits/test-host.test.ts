import { guard, script, ui } from "mik-sdk";
import { routes } from "mik-sdk/module";
import { createTestHost, createTestRequest } from "mik-sdk/testing";
import t from "tap";
import { toWhen } from "#sdk/runtime/duration";

const DAY_MS = 86_400_000;
const run = async (handler, host) => (await script(handler)(createTestRequest(), host)).body;

t.test("sleeps take no time, and end in the order of their times", async (t) => {
  const host = createTestHost();
  const woken = await run(async (_, host) => {
    const woken = [];
    const nap = (name, length) => host.sleep(name, length).then(() => woken.push(name));
    await Promise.all([nap("week", "1w"), nap("first", "4d").then(() => nap("second", "4d")), nap("hour", "1h")]);
    return woken;
  }, host);
  t.strictSame(woken, ["hour", "first", "week", "second"]);
  t.strictSame(host.steps[0], { name: "week", status: "completed", attempts: 1, kind: "sleep", ms: 7 * DAY_MS });
});

t.test("a race keeps its winner on a replay, and its loser does nothing after the end", async (t) => {
  const races = async (_, host) => {
    const naps = ["2d", "1d"].map(async (length) => (await host.sleep(length, length)) ?? length);
    const winner = await Promise.race(naps);
    await Promise.all(naps);
    void host.sleep("late", "1d").then(() => host.step("escalate", () => 1));
    return winner;
  };
  const host = createTestHost();
  t.strictSame([await run(races, host), await run(races, createTestHost({}, { replay: host.steps }))], ["1d", "1d"]);
  t.strictSame(
    host.steps.filter(({ status }) => status === "completed").map(({ name }) => name),
    ["2d", "1d"],
  );
});

t.test("a test supplies signals, or the wait times out", async (t) => {
  const listens = async (_, host) => {
    const got = [];
    for (const n of [1, 2, 3]) got.push(await host.waitFor(`wait ${n}`, { key: "paid", timeout: "3d" }));
    return got;
  };
  const host = createTestHost({}, { signals: { paid: new Date(0) } });
  await host.signal("paid", 2);
  t.strictSame(await run(listens, host), ["1970-01-01T00:00:00.000Z", 2, null]);
  t.strictSame(await run(listens, createTestHost({}, { replay: host.steps })), ["1970-01-01T00:00:00.000Z", 2, null]);
  await t.rejects(
    run((_, host) => host.waitFor("forever", { key: "k" }), createTestHost()),
    /Nothing ends the wait "forever".*`signals`/,
  );
});

t.test("a mock's signal is recorded and heard, and wins a race that it is in time for", async (t) => {
  const bank = routes({
    "GET /": (_, ctx) => new Promise((resolve) => setTimeout(resolve, 20)).then(() => ctx.signal("paid", 7)),
  });
  const host = createTestHost({ bank });
  const paid = await run((_, host) => {
    void host.call("bank");
    return Promise.race([host.sleep("deadline", "1d"), host.waitFor("paid", { key: "paid" })]);
  }, host);
  t.strictSame([paid, host.signalled], [7, [{ key: "paid", payload: 7 }]]);
  t.has(host.steps, [{ status: "waiting" }, { status: "completed" }]);
});

t.test("a test supplies pages' values, which are checked as in the gateway", async (t) => {
  const asks = (_, host) =>
    host.page("form", {
      title: "Form",
      content: [ui.input.number("amount", { required: true })],
      validate: ({ amount }) => amount < 10 || { amount: "Too much" },
    });
  const submitting = (form) => run(asks, createTestHost({}, { pages: { form } }));
  t.strictSame(await submitting({ values: { amount: 1 } }), { action: "submit", values: { amount: 1 } });
  t.has(await submitting((page) => ({ values: { [page.content[0].name]: 2 } })), { values: { amount: 2 } });
  await t.rejects(submitting({ values: { amount: "1" } }), { errors: [{ field: "amount" }] });
  await t.rejects(submitting({ values: { amount: 10 } }), { errors: [{ field: "amount", message: "Too much" }] });
  await t.rejects(submitting(undefined), /Nothing ends the wait "form"/);
});

t.test("a verdict that cannot be understood accepts nothing", async (t) => {
  for (const verdict of [
    new Error("no"),
    new Set(["no"]),
    new Map(),
    Number.NaN,
    () => "no",
    { ok: false },
    { a: new Error("no") },
  ]) {
    const host = createTestHost({}, { pages: { form: {} } });
    await t.rejects(host.page("form", { title: "Form", validate: () => verdict }), /^no$|^validate\(\) /);
  }
});

t.test("steps are undone, last first, when the script fails", async (t) => {
  for (const [end, expected] of Object.entries({ throws: [2, 1], refuses: [2, 1], works: [] })) {
    const undone = [];
    const host = createTestHost({}, { failSteps: { "undo:step 2": 2 } });
    const outcome = await run(async (_, host) => {
      for (const n of [1, 2]) await host.step(`step ${n}`, () => n, { undo: (result) => undone.push(result) });
      if (end === "throws") throw new Error("broken");
      guard(end === "works", 409, "No");
    }, host).catch((error) => error);
    t.strictSame([undone, outcome instanceof Error], [expected, end === "throws"], end);
    if (end !== "works") t.has(host.steps.slice(2), [{ name: "undo:step 2", attempts: 3 }, { status: "completed" }]);
  }
});

t.test("events keep their delays, and an id is emitted once", async (t) => {
  const host = createTestHost();
  for (const payload of [1, 2]) await host.emit("due", payload, { id: "a", delay: "2d" });
  t.strictSame(host.emitted, [{ event: "due", payload: 1, id: "a", delayMs: 2 * DAY_MS }]);
});

t.test("refuses what the gateway refuses", async (t) => {
  const host = createTestHost({
    dozes: (_, ctx) => ctx.sleep("nap", 1).catch(({ message }) => ({ status: 200, body: message })),
  });
  t.match((await host.call("dozes")).body, /only in the script that a run starts/);
  await t.rejects(
    host.step("outer", () => host.sleep("inner", 1)),
    /A step cannot sleep/,
  );
  await t.rejects(host.sleep("long", "2y"), /from 0 to a year/);
  await t.rejects(host.page("empty", {}), /title/);
  await t.rejects(host.signal(""), /key must be/);
  await t.rejects(host.emit("due", 1, { id: 7 }), /id must be/);
});

t.test("durations as people write them", async (t) => {
  const lengths = {
    "500ms": 500,
    "90s": 90_000,
    "1.5h": 5_400_000,
    "1h30m": 5_400_000,
    "1h 30m": 5_400_000,
    "2 days": 2 * DAY_MS,
    "1y": 365 * DAY_MS,
  };
  t.strictSame(
    Object.keys(lengths).map((text) => toWhen("It", text).ms),
    Object.values(lengths),
  );
  t.strictSame(toWhen("It", "2020-01-01T01:00+01:00"), { at: Date.UTC(2020, 0, 1) });
  for (const bad of ["", "90", "1M", "1mo", "-3d", "d", "1,5h", "3d!", "2020-02-30T00:00:00Z", null, Number.NaN, {}]) {
    t.throws(() => toWhen("It", bad), TypeError, JSON.stringify(bad));
  }
});
