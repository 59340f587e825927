import { guard, route, routes, z } from "mik-sdk/module";
import { findProduct, Items, PRODUCTS, Sku } from "./_shop.ts";

const Stock = z.object({ sku: z.string(), name: z.string(), stock: z.int() }).meta({ id: "Stock" });

export default routes({
  "GET /products": route(
    { summary: "List products", query: z.object({ inStock: z.boolean().optional() }), response: z.array(Stock) },
    ({ query: { inStock } }) => PRODUCTS.filter(({ stock }) => inStock === undefined || inStock === stock > 0),
  ),

  "GET /products/{sku}": route(
    { summary: "Get one product's stock", params: z.object({ sku: Sku }), response: Stock },
    (req) => findProduct(req.params.sku),
  ),

  "POST /check": route(
    {
      summary: "Check that items are in stock",
      body: z.object({ items: Items }),
      response: z.object({ items: Items }),
      status: 200,
    },
    ({ body: { items } }) => {
      const wanted = new Map<string, number>();
      for (const { sku, quantity } of items) wanted.set(sku, (wanted.get(sku) ?? 0) + quantity);
      for (const [sku, quantity] of wanted) {
        const { stock } = findProduct(sku);
        guard(quantity <= stock, 409, `Product ${sku} has ${stock} left`);
      }
      return { items };
    },
  ),
});
