import { route, routes, z } from "mik-sdk/module";
import { CURRENCY, findProduct, Items, Sku } from "./_shop.ts";

export default routes({
  "GET /prices/{sku}": route(
    {
      summary: "Get one product's price",
      params: z.object({ sku: Sku }),
      response: z.object({ sku: z.string(), priceCents: z.int(), currency: z.string() }),
    },
    (req) => ({ ...findProduct(req.params.sku), currency: CURRENCY }),
  ),

  "POST /quote": route(
    {
      summary: "Price a basket",
      body: z.object({ items: Items }),
      response: z.object({ totalCents: z.int(), currency: z.string() }),
      status: 200,
    },
    (req) => ({
      totalCents: req.body.items.reduce((sum, { sku, quantity }) => sum + findProduct(sku).priceCents * quantity, 0),
      currency: CURRENCY,
    }),
  ),
});
