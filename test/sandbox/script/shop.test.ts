import { openTestServices } from "mik-sdk/gateway";
import { createTestHost, createTestRequest, failWith } from "mik-sdk/testing";
import t from "tap";
import inventory from "../../../modules/inventory.ts";
import pricing from "../../../modules/pricing.ts";
import featured from "../../../scripts/featured.ts";
import product from "../../../scripts/product.ts";

const { services, close } = await openTestServices();
t.teardown(close);

t.test("product joins stock and price", async (t) => {
  const get = (path) => product(createTestRequest({ path }), createTestHost({ inventory, pricing }, { services }));
  t.has(await get("/456"), { status: 200, body: { name: "Cup", stock: 50, priceCents: 650 } });
  t.equal((await get("/000")).status, 404);
  t.equal((await get("/")).status, 400);
});

t.test("featured falls back on an open circuit or a timeout, but not on a missing module", async (t) => {
  const get = (mock) => featured(createTestRequest(), createTestHost({ inventory: mock }, { services }));
  t.has((await get(inventory)).body, { live: true, products: [{ sku: "123" }, { sku: "456" }] });
  for (const code of ["CIRCUIT_OPEN", "TIMEOUT"])
    t.has(await get(failWith(code)), { status: 200, body: { live: false } });
  await t.rejects(get(failWith("MODULE_NOT_FOUND")), { code: "MODULE_NOT_FOUND" });
});
