/** What the shop's modules share. A file whose name starts with `_` is not a module. */
import { ensure, z } from "mik-sdk/module";

export const Sku = z.string().min(1).max(64);

export const Items = z
  .array(z.object({ sku: Sku, quantity: z.int().min(1).max(1000).default(1) }))
  .min(1)
  .max(100);

export const CURRENCY = "EUR";

export const PRODUCTS = [
  { sku: "123", name: "Teapot", stock: 50, priceCents: 2400 },
  { sku: "456", name: "Cup", stock: 200, priceCents: 650 },
  { sku: "789", name: "Tea cosy", stock: 0, priceCents: 1200 },
];

/** Ends the handler with a 404 when there is none. */
export function findProduct(sku: string): (typeof PRODUCTS)[number] {
  const product = PRODUCTS.find((each) => each.sku === sku);
  return ensure(product, 404, `There is no product ${sku}`);
}
