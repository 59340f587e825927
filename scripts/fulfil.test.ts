import { openTestServices } from "mik-sdk/gateway";
import { createTestHost, createTestRequest } from "mik-sdk/testing";
import t from "tap";
import fulfil from "./fulfil.ts";

const { services, close } = await openTestServices();
t.teardown(close);

const CUP = "2000000004563";
const ADD_ORDER = `INSERT INTO orders (id, user_id, items, total_cents, currency, created_at)
  VALUES ($1, 'u1', $2, 0, 'EUR', $3)`;

/** A request for a new order of three cups and a teapot. */
async function order(id) {
  const items = [
    { sku: "456", quantity: 2 },
    { sku: "123", quantity: 1 },
    { sku: "456", quantity: 1 },
  ];
  await services.shop.execute(ADD_ORDER, [id, items, new Date()]);
  return createTestRequest({ body: { id, items } });
}

const picking = (...items) => ({ values: { basket: { items } } });
const hostWith = (pages) => createTestHost({}, { services, pages });
const names = (host) => host.steps.map(({ name }) => name);
const stateOf = (id) =>
  services.shop.queryOne("SELECT status, stock AS cups FROM orders, products WHERE id = $1 AND sku = '456'", [id]);

t.test("ships a full pick at once", async (t) => {
  const pick = picking({ id: "456", quantity: 3, scannedBarcodes: [CUP, CUP, CUP] }, { id: "123", quantity: 1 });
  const host = hostWith({ pick });
  t.equal((await fulfil(await order("full"), host)).status, 200);
  t.strictSame(names(host), ["accept", "pick", "ship"]);
  t.strictSame(await stateOf("full"), { status: "shipped", cups: 50 });
});

t.test("ships a short pick once that is confirmed", async (t) => {
  const pick = picking({ id: "456", quantity: 2 }, { id: "123", quantity: 1 });
  const host = hostWith({ pick, confirm: { action: "ship" } });
  await fulfil(await order("short"), host);
  t.strictSame(host.steps[2].page.content[1].rows, [["Cup", "3", "2"]]);
  t.strictSame(await stateOf("short"), { status: "shipped", cups: 50 });
});

t.test("gives the stock of a cancelled order back, once", async (t) => {
  const request = await order("cancelled");
  for (let time = 0; time < 2; time++) {
    t.equal((await fulfil(request, hostWith({ pick: picking(), confirm: { action: "cancel" } }))).status, 409);
    t.strictSame(await stateOf("cancelled"), { status: "cancelled", cups: 53 });
  }
});

t.test("ships no empty box", async (t) => {
  const host = hostWith({ pick: picking(), confirm: { action: "ship" } });
  await t.rejects(fulfil(await order("empty"), host), /Nothing was picked/);
});
