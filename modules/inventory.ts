import { guard, route, routes, z } from "mik-sdk/module";
import { findProduct, Items, type Product, quantities, Sku } from "./_shop.ts";

const Stock = z.object({ sku: z.string(), name: z.string(), stock: z.int().nullable() }).meta({ id: "Stock" });

export default routes({
  "GET /products": route(
    { summary: "List products", query: z.object({ inStock: z.boolean().optional() }), response: z.array(Stock) },
    (req, ctx) => {
      const sql = "SELECT * FROM products WHERE coalesce((stock IS NULL OR stock > 0) = $1, TRUE) ORDER BY sku";
      return ctx.database("shop").query<Product>(sql, [req.query.inStock ?? null]);
    },
  ),

  "GET /products/{sku}": route(
    { summary: "Get one product's stock", params: z.object({ sku: Sku }), response: Stock },
    (req, ctx) => findProduct(ctx.database("shop"), req.params.sku),
  ),

  "POST /check": route(
    {
      summary: "Check that items are in stock",
      body: z.object({ items: Items }),
      response: z.object({ items: Items }),
      status: 200,
    },
    async ({ body: { items } }, ctx) => {
      for (const [sku, quantity] of quantities(items)) {
        const { stock } = await findProduct(ctx.database("shop"), sku);
        guard(stock === null || quantity <= stock, 409, `Product ${sku} has ${stock} left`);
      }
      return { items };
    },
  ),
});
