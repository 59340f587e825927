import { route, routes, z } from "mik-sdk/module";
import { CURRENCY, findProduct, Items, quantities, Sku } from "./_shop.ts";

export default routes({
  "GET /prices/{sku}": route(
    {
      summary: "Get one product's price",
      params: z.object({ sku: Sku }),
      response: z.object({ sku: z.string(), priceCents: z.int(), currency: z.string() }),
    },
    async (req, ctx) => ({ ...(await findProduct(ctx.database("shop"), req.params.sku)), currency: CURRENCY }),
  ),

  "POST /quote": route(
    {
      summary: "Price a basket",
      body: z.object({ items: Items }),
      response: z.object({ totalCents: z.int(), currency: z.string() }),
      status: 200,
    },
    async (req, ctx) => {
      let totalCents = 0;
      for (const [sku, quantity] of quantities(req.body.items)) {
        totalCents += (await findProduct(ctx.database("shop"), sku)).priceCents * quantity;
      }
      return { totalCents, currency: CURRENCY };
    },
  ),
});
