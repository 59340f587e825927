import { posting } from "../support.ts";
import { waitingFor } from "./support.ts";

const scripts = {
  books: `const { tag, end } = req.body;
    const book = (what) => host.step(what, async () => ({ number: await see(tag + " " + what) }), {
      backoffMs: 1,
      undo: (result, { idempotencyKey }) => see(tag + " undo " + what, { result, idempotencyKey }),
    });
    await book("flight");
    await host.step("optional", () => { throw new Error("no"); }, { retries: 0, undo: () => see(tag + " undo optional") }).catch(() => null);
    await host.sleep("think", 1);
    await host.step("plain", () => 1);
    const hotel = await host.step("hotel", () => see(tag + " hotel"), { backoffMs: 1, undo: () => see(tag + " undo hotel", { hotel }) });
    if (end === "step") await host.step("pay", () => { throw new Error("declined"); }, { retries: 0 });
    if (end === "throw") throw new Error("broken");
    if (end === "wait") await host.waitFor("approval", { key: tag });
    guard(end !== "refuse", 409, "Sold out");
    return "booked";`,
  hasty: `let isRefused = false;
    const slow = async () => { do await new Promise((resolve) => setTimeout(resolve, 100)); while (!isRefused); };
    await Promise.all([
      host.step("slow", slow, { undo: () => see("hasty undo") }).then(() => host.step("next", () => see("hasty next"))),
      host.step("quick", () => 1).then(() => { isRefused = true; guard(false, 409, "No"); }),
    ]);`,
  overtaken: `await host.sleep("bad", -5).catch(() => null);
    await host.step("charge", () => 1, { undo: async () => { await new Promise((resolve) => setTimeout(resolve, 100)); await see("overtaken refund"); } });
    guard((await see("overtaken check").catch(() => 0)) > 0, 409, "No");
    await host.signal("overtaken", "confirmed");
    await new Promise((resolve) => setTimeout(resolve, 50));
    await host.step("ship", () => see("overtaken ship"));`,
  hangs: `await host.step("a", () => 1, { undo: () => see("hangs undo a") });
    await host.step("b", () => 1, { undo: () => { for (;;); } });
    throw new Error("broken");`,
  spins: `await host.step("one", () => 1, { undo: (result) => see("spins undo", { result }) }); for (;;);`,
  inline: `for (const what of ["a", "b"]) await host.step(what, () => what, { undo: (result) => see(req.body + " undo " + result) });
    guard(req.body !== "inline refuses", 422, "No");
    if (req.body === "inline throws") throw new Error("broken");`,
};

const settings = "[scripts.spins]\ncpu_ms = 50\n[scripts.hangs]\ncpu_ms = 50";

async function run(t, { gateway, api, otherApi, witness, store }) {
  const seenOf = (tag) =>
    witness.sightings.flatMap(({ what }) => (what.startsWith(`${tag} `) ? what.slice(tag.length + 1) : []));
  const UNDONE = ["flight", "hotel", "undo hotel", "undo flight"];

  await t.test("finished steps are undone, last first, once the run has failed for good", async (t) => {
    const ends = ["step", "throw", "refuse", "well"];
    const [step, thrown, refused, well] = await Promise.all(
      ends.map((end) => api.run("books", { tag: end, end }, { retries: 2, backoffMs: 1 })),
    );
    t.same(ends.map(seenOf), [UNDONE, UNDONE, UNDONE, ["flight", "hotel"]]);
    t.has(step, {
      status: "failed",
      undo: "completed",
      error: { code: "STEP_FAILED", step: "pay", message: "declined" },
    });
    t.has(thrown, { status: "failed", undo: "completed", failures: 3, error: { message: "Error: broken" } });
    t.has(refused, { status: "failed", undo: "completed", result: { detail: "Sold out" } });
    t.has(well, { status: "completed", undo: null });
    t.has(
      step.steps.slice(-2),
      ["hotel", "flight"].map((name) => ({ name: `undo:${name}`, kind: "undo", status: "completed" })),
    );
    t.same(witness.of("step undo flight")[0].result, step.steps[0].result, "an undo gets its step's result");
    t.equal(witness.of("step undo hotel")[0].hotel, step.steps[4].result, "and sees the variables after it");
    t.match((await api.call("POST", `/runs/${step.id}/retry`)).body, { status: 409, detail: /have been undone/ });
  });

  await t.test("an undo that fails is retried, with one key", async (t) => {
    witness.refuse("flaky undo flight", 2);
    const run = await api.run("books", { tag: "flaky", end: "throw" });
    t.match(run.steps.at(-1), {
      status: "completed",
      attempts: [{ error: { message: /refused/ } }, { error: {} }, { error: null }],
    });
    t.equal(new Set(witness.of("flaky undo flight").map(({ idempotencyKey }) => idempotencyKey)).size, 1);
  });

  await t.test("one that fails for good is shown, holds up no other, and can be retried by hand", async (t) => {
    witness.refuse("stuck undo hotel", 4);
    const run = await api.run("books", { tag: "stuck", end: "throw" });
    t.has(run, {
      status: "failed",
      undo: "failed",
      error: { message: "Error: broken", undo: 'These steps could not be undone: "hotel"' },
    });
    t.has(run.steps.slice(-2), [{ status: "failed" }, { status: "completed" }]);
    t.has(await api.call("POST", `/runs/${run.id}/retry`), { status: 202 });
    const { undo, error } = await api.ended(run.id);
    t.same([undo, error.message, error.undo], ["completed", "Error: broken", undefined]);
    t.same(seenOf("stuck"), ["flight", "hotel", ...Array(4).fill("undo hotel"), "undo flight", "undo hotel"]);
  });

  await t.test("a cancelled run is undone", async (t) => {
    const id = await api.start("books", { tag: "cancelled", end: "wait" });
    await waitingFor(api, id, "approval");
    const release = witness.hold("cancelled undo hotel");
    t.has((await otherApi.call("POST", `/runs/${id}/cancel`)).body, { undo: "running", endedAt: null, waits: [] });
    t.match((await api.call("POST", `/runs/${id}/cancel`)).body, { status: 409, detail: /being undone/ });
    release();
    t.has(await api.ended(id), { status: "failed", undo: "completed", error: { code: "CANCELLED" } });
    t.same(seenOf("cancelled"), UNDONE);
  });

  await t.test("so is a step that was in flight when the script refused", async (t) => {
    t.has(await api.run("hasty"), { undo: "completed", result: { status: 409 } });
    t.same(seenOf("hasty"), ["undo"]);
  });

  await t.test("so is a run whose code never ends", async (t) => {
    t.has(await api.run("spins", null, { backoffMs: 1 }), { undo: "completed", error: { code: "TIMEOUT" } });
    t.has(witness.of("spins undo"), [{ result: 1 }]);
  });

  await t.test("an undo that reaches a limit holds up no other", async (t) => {
    t.match(await api.run("hangs", null, { backoffMs: 1 }), { undo: "failed", error: { undo: /: "b"$/ } });
    t.same(seenOf("hangs"), ["undo a"]);
  });

  await t.test("a replay that gets further than the run did takes no step, and sends nothing", async (t) => {
    witness.refuse("overtaken check", 1);
    t.has(await api.run("overtaken"), { undo: "completed" });
    t.same(seenOf("overtaken"), ["check", "check", "refund"]);
    t.same(await store.read(`SELECT 1 FROM mik_signals WHERE payload = '"confirmed"'`), []);
  });

  await t.test("a request that fails is undone before it is answered", async (t) => {
    for (const [tag, status, seen] of [
      ["inline throws", 500, 2],
      ["inline refuses", 422, 2],
      ["inline works", 204, 0],
    ]) {
      t.equal((await gateway.fetch("/script/inline", posting(tag))).status, status);
      t.same(seenOf(tag), ["undo b", "undo a"].slice(0, seen));
    }
    t.equal((await gateway.fetch("/run/relay/regret", posting(1))).status, 500);
    t.equal(witness.count("module undo"), 1);
  });
}

export const undoCases = { scripts, settings, run };
