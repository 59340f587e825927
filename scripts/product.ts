import { guard, ok, script } from "mik-sdk";

/** One product, as in `/script/product/123`. The two calls overlap. */
export default script(async (req, host) => {
  const sku = req.path.split("/")[1];
  guard(sku, 400, "Name a product, as in /script/product/123");

  const [stock, price] = await Promise.all([
    host.call("inventory", { path: `/products/${sku}` }),
    host.call("pricing", { path: `/prices/${sku}` }),
  ]);
  if (stock.status !== 200) return stock;
  if (price.status !== 200) return price;
  return ok({ ...stock.body, ...price.body });
});
