import { openTestServices } from "mik-sdk/gateway";
import { createTestHost, createTestRequest, createTestSocket } from "mik-sdk/testing";
import t from "tap";
import auth from "../modules/auth.ts";
import fulfil from "./fulfil.ts";
import orderStatus from "./order-status.ts";

const { services, close } = await openTestServices();
t.teardown(close);

const ITEMS = [{ sku: "123", quantity: 1 }];
const ADD_ORDER = `INSERT INTO orders (id, user_id, items, total_cents, currency, created_at)
  VALUES ($1, $2, $3, 0, 'EUR', $4)`;

const place = (id, userId = "u1") => services.shop.execute(ADD_ORDER, [id, userId, ITEMS, new Date()]);
const hostWith = (pages) => createTestHost({ auth }, { services, pages });
const watch = (host, id, headers = { authorization: "Bearer abc" }) =>
  createTestSocket(orderStatus, host, { params: { id }, headers });

const ENDINGS = {
  shipped: { pick: { values: { basket: { items: [{ id: "123", quantity: 1 }] } } } },
  cancelled: { pick: {}, confirm: { action: "cancel" } },
};

for (const [status, pages] of Object.entries(ENDINGS)) {
  t.test(`tells a customer that the order is placed, and then that it is ${status}`, async (t) => {
    const [id, otherId] = [`to-be-${status}`, `not-${status}`];
    await place(id);
    await place(otherId);
    const host = hostWith(pages);
    const [watcher, other] = [await watch(host, id), await watch(host, otherId)];
    await fulfil(createTestRequest({ body: { id, items: ITEMS } }), host);
    t.strictSame(watcher.messages, [
      { id, status: "placed" },
      { id, status },
    ]);
    t.strictSame(other.messages, [{ id: otherId, status: "placed" }]);
    t.strictSame((await watch(host, id)).messages, [{ id, status }], "one who comes late is told too");
  });
}

t.test("lets only its own customer watch an order", async (t) => {
  await place("mine");
  await place("theirs", "u2");
  const host = hostWith();
  const cases = {
    "no token": [401, "mine", {}],
    "a bad token": [401, "mine", { authorization: "Bearer bad" }],
    "another customer's order": [404, "theirs"],
    "no such order": [404, "missing"],
    "no id of an order": [404, "x".repeat(1000)],
  };
  for (const [title, [status, ...request]] of Object.entries(cases)) {
    const { refusal, messages, channels } = await watch(host, ...request);
    t.strictSame([refusal?.status, messages, channels], [status, [], []], title);
  }
});
