import { isCallError, ok, script } from "mik-sdk";

const HOUSE_FAVOURITES = [{ sku: "123", name: "Teapot" }];

/** The front page's products. When the inventory is slow or failing, a fixed list stands in. */
export default script(async (_req, host) => {
  try {
    const products = await host.call("inventory", { path: "/products?inStock=true", timeoutMs: 1000 });
    if (products.status === 200) return ok({ products: products.body, live: true });
  } catch (thrown) {
    if (!isCallError(thrown, "CIRCUIT_OPEN", "TIMEOUT")) throw thrown;
    host.log.warn("Showing the house favourites", { code: thrown.code });
  }
  return ok({ products: HOUSE_FAVOURITES, live: false });
});
