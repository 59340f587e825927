import { until } from "../../support/gateway.ts";
import { posting } from "../support.ts";

const scripts = {
  emits: `
    try { await host.emit(req.body.event, req.body.size ? "é".repeat(req.body.size) : req.body.payload); }
    catch (thrown) { if (req.body.catch) return [thrown.name, thrown.code]; throw thrown; }`,
  receipt: `await see("receipt " + req.body.order, { event: req.headers["x-mik-event"] }); return { sent: req.body.order };`,
  restock: `await see("restock " + req.body.order);`,
  floods: `await Promise.all(Array.from({ length: 1001 }, () => host.emit("unheard")));`,
  notes: "return req.body;",
  circle: `await host.emit("circle", req.body + 1);`,
  orders: "return req.body.bad ? error({ status: 400 }) : req.body;",
  replays: `
    await host.emit("noted", "outside");
    await host.emit("noted", "outside");
    await host.step("first", () => host.emit("noted", "inside"));
    await host.step("second", async () => { await see("replays"); await host.emit("noted", "inside"); }, { retries: 1, backoffMs: 20 });`,
  responds: "return error({ status: req.body });",
};

const settings = `
  [events.placed]
  scripts = ["receipt", "restock"]
  retries = 2
  backoff_ms = 10
  [events.shipped]
  scripts = ["receipt"]
  triggers = ["noted"]
  [events.noted]
  scripts = ["notes"]
  [events.circle]
  scripts = ["circle"]
  retries = 0
  [events.unheard]
  [scripts.floods]
  cpu_ms = 10000
  [scripts.orders]
  triggers = ["shipped"]
`;

async function run(t, { gateway, api, witness }) {
  const post = (script, body) => gateway.fetch(`/script/${script}`, posting(body));

  await t.test("each subscriber has its own run, which is retried and then kept as failed", async (t) => {
    witness.refuse("restock 1", 3);
    t.equal((await post("emits", { event: "placed", payload: { order: 1 } })).status, 204);
    const stored = await api.list("event=placed");
    t.same(
      stored.map(({ script }) => script),
      ["restock", "receipt"],
      "stored before emit returns",
    );
    const [restock, receipt] = await Promise.all(stored.map(({ id }) => api.ended(id)));
    t.has(receipt, { status: "completed", attempts: 1, input: { order: 1 } });
    t.has(witness.of("receipt 1"), [{ event: "placed" }]);
    t.has(restock, { status: "failed", failures: 3, error: { message: "Error: the witness refused restock 1" } });
    await api.call("POST", `/runs/${restock.id}/retry`);
    t.equal((await api.ended(restock.id)).status, "completed");
  });

  await t.test("an event must be declared and within the limit", async (t) => {
    t.equal((await post("emits", { event: "unheard" })).status, 204);
    for (const event of ["plcaed", "__proto__"]) {
      t.same(await (await post("emits", { event, catch: true })).json(), ["EmitError", "NOT_FOUND"]);
    }
    t.has(await (await post("emits", { event: "plcaed" })).json(), { status: 500, code: "SCRIPT_ERROR" });
    await until(() => gateway.logs.some(({ stack }) => stack?.includes('The event "plcaed" is not declared')));
    for (const size of [200_000, 300_000]) {
      t.same(await (await post("emits", { event: "noted", size, catch: true })).json(), [
        "EmitError",
        "PAYLOAD_TOO_LARGE",
      ]);
    }
  });

  await t.test("too many events from one call are refused as too many calls are", async (t) => {
    t.has(await (await post("floods")).json(), { status: 429, code: "RATE_LIMITED" });
  });

  await t.test("triggers follow a success, with the response's body", async (t) => {
    t.equal((await post("orders", { bad: true })).status, 400);
    t.has(await (await post("orders", { order: "x".repeat(300_000) })).json(), { status: 500, code: "SCRIPT_ERROR" });
    t.same(await api.list("event=shipped"), []);
    await post("orders", { order: 2 });
    const [shipped] = await api.list("event=shipped");
    const [noted] = await api.found(`parent=${shipped.id}`);
    t.has(await api.ended(noted.id), { event: "noted", result: { sent: 2 } });
    const { id } = await api.run("orders", { order: 3 });
    t.has(await api.list(`parent=${id}`), [{ event: "shipped" }], "in a run too");
    t.equal((await api.list("event=shipped")).length, 2, "and once");
  });

  await t.test("a chain ends after ten events", async (t) => {
    await post("emits", { event: "circle", payload: 1 });
    const [{ id }] = await api.found("event=circle&status=failed");
    t.match(await api.ended(id), { input: 10, error: { message: /more than 10 events/ } });
  });

  await t.test("a replay neither repeats an event nor drops one", async (t) => {
    witness.refuse("replays", 1);
    const { id, attempts } = await api.run("replays");
    t.equal(attempts, 2);
    const notes = await Promise.all((await api.list(`parent=${id}`)).map((run) => api.ended(run.id)));
    t.same(notes.map(({ input }) => input).sort(), ["inside", "inside", "outside", "outside"]);
  });

  await t.test("a 5xx response is retried, and a 4xx is not", async (t) => {
    const options = { retries: 1, backoffMs: 0 };
    t.has(await api.run("responds", 503, options), { status: "failed", attempts: 2, result: { status: 503 } });
    t.has(await api.run("responds", 422, options), {
      status: "failed",
      attempts: 1,
      error: { code: "ERROR_RESPONSE" },
    });
  });
}

export const eventCases = { scripts, settings, run };
