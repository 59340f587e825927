import { openTestServices } from "mik-sdk/gateway";
import { createTestHost, createTestRequest, failWith } from "mik-sdk/testing";
import t from "tap";
import auth from "../modules/auth.ts";
import inventory from "../modules/inventory.ts";
import orders from "../modules/orders.ts";
import pricing from "../modules/pricing.ts";
import checkout from "./checkout.ts";
import discount from "./discount.ts";

const { services, close } = await openTestServices();
t.teardown(close);

const shop = { auth, inventory, pricing, orders };
const basket = (token, sku) => createTestRequest({ body: { token, items: [{ sku, quantity: 2 }] } });
const called = (host) => host.calls.map((call) => call.module);

t.test("places an order", async (t) => {
  const host = createTestHost(shop, { services });
  t.has(await checkout(basket("abc", "123"), host), { status: 201, body: { userId: "u1", totalCents: 4800 } });
  t.strictSame(called(host), ["auth", "inventory", "pricing", "orders"]);
});

t.test("takes off a tenant's discount, unless that is outside the contract", async (t) => {
  const tenants = { acme: () => ({ percent: 10 }), greedy: () => ({ percent: -100 }) };
  for (const [tenant, totalCents] of Object.entries({ acme: 2160, greedy: 2400, other: 2400 })) {
    const host = createTestHost(shop, { services, hooks: { discount: { default: discount, tenants } } });
    const request = createTestRequest({ body: { token: "abc", tenant, items: [{ sku: "123" }] } });
    t.has(await checkout(request, host), { status: 201, body: { totalCents } }, tenant);
  }
});

t.test("refuses a bad token before anything else", async (t) => {
  const host = createTestHost({ auth: async () => ({ status: 401 }) });
  t.has(await checkout(basket("bad", "123"), host), { status: 401, body: { title: "Unauthorized" } });
  t.strictSame(called(host), ["auth"]);
});

t.test("orders nothing that is sold out", async (t) => {
  const host = createTestHost(shop, { services });
  t.equal((await checkout(basket("abc", "789"), host)).status, 409);
  t.strictSame(called(host), ["auth", "inventory"]);
});

t.test("takes what is ordered out of stock", async (t) => {
  await checkout(basket("abc", "456"), createTestHost(shop, { services }));
  t.strictSame(await services.shop.queryOne("SELECT stock FROM products WHERE sku = '456'"), { stock: 48 });
});

t.test("fails when there is no price", async (t) => {
  const host = createTestHost({ ...shop, pricing: failWith("TIMEOUT") }, { services });
  await t.rejects(checkout(basket("abc", "123"), host), { code: "TIMEOUT" });
});
