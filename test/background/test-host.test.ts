import { script } from "mik-sdk";
import { route, routes } from "mik-sdk/module";
import { createTestHost, createTestRequest } from "mik-sdk/testing";
import t from "tap";

const orders = routes({ "GET /": route({ triggers: ["reserved"] }, () => ({ id: 1 })) });

const fulfil = script(async (_, host) => {
  const order = await host.step("reserve", async () => (await host.call("orders")).body);
  const paidAt = await host.step("charge", () => new Date(0), { retries: 1, backoffMs: 3_600_000 });
  await host.emit("paid", { ...order, paidAt });
});

const run = (host) => fulfil(createTestRequest(), host);

t.test("records steps, and the events of the script and its modules", async (t) => {
  const host = createTestHost({ orders });
  await run(host);
  const paidAt = "1970-01-01T00:00:00.000Z";
  t.strictSame(host.steps, [
    { name: "reserve", status: "completed", attempts: 1, result: { id: 1 } },
    { name: "charge", status: "completed", attempts: 1, result: paidAt },
  ]);
  t.strictSame(host.emitted, [
    { event: "reserved", payload: { id: 1 } },
    { event: "paid", payload: { id: 1, paidAt } },
  ]);
});

t.test("fails a step, which is retried without a wait", async (t) => {
  const host = createTestHost({ orders }, { failSteps: { charge: 1 } });
  await run(host);
  t.has(host.steps[1], { status: "completed", attempts: 2 });
});

t.test("replays a run that failed", async (t) => {
  const first = createTestHost({ orders }, { failSteps: { charge: Number.POSITIVE_INFINITY } });
  await t.rejects(run(first), { message: 'The test failed the step "charge".' });
  t.has(first.steps[1], { status: "failed", attempts: 2 });

  const second = createTestHost({}, { replay: first.steps });
  await run(second);
  t.strictSame(second.calls, []);
  t.has(second.steps, [{ attempts: 0, result: { id: 1 } }, { attempts: 1 }]);
});

t.test("records the tenant that an event is for", async (t) => {
  const host = createTestHost({});
  await host.emit("paid", 1, { tenant: "acme" });
  await host.emit("paid", 2, { tenant: null });
  t.strictSame(host.emitted, [
    { event: "paid", payload: 1, tenant: "acme" },
    { event: "paid", payload: 2 },
  ]);
});

t.test("refuses what the gateway refuses", async (t) => {
  const host = createTestHost({}, { events: ["paid"] });
  await t.rejects(host.emit("piad"), { name: "EmitError", code: "NOT_FOUND" });
  await host.step("once", () => 1);
  await t.rejects(
    host.step("once", () => 2),
    { message: /used twice/ },
  );
  await t.rejects(
    host.step("", () => 2),
    { message: /name must be/ },
  );
  await t.rejects(
    host.step("negative", () => 2, { retries: -1 }),
    { message: /retries must be/ },
  );
});
