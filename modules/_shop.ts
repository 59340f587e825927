/** What the shop's modules share. A file whose name starts with `_` is not a module. */
import { ensure, type Queryable, z } from "mik-sdk/module";

export const Sku = z.string().regex(/^[\w-]{1,64}$/);

export const Items = z
  .array(z.object({ sku: Sku, quantity: z.int().min(1).max(1000).default(1) }))
  .min(1)
  .max(100);

export const CURRENCY = "EUR";

export interface Product {
  sku: string;
  name: string;
  priceCents: number;
  /** Null for what is made to order. */
  stock: number | null;
}

/** Ends the handler with a 404 when there is none. */
export async function findProduct(db: Queryable, sku: string): Promise<Product> {
  const sql = 'SELECT sku, name, price_cents AS "priceCents", stock FROM products WHERE sku = $1';
  return ensure(await db.queryOne<Product>(sql, [sku]), 404, `There is no product ${sku}`);
}

/** One entry for each product, sorted, so that two orders lock their rows in the same order. */
export function quantities(items: { sku: string; quantity: number }[]): [sku: string, quantity: number][] {
  const wanted = new Map<string, number>();
  for (const { sku, quantity } of items) wanted.set(sku, (wanted.get(sku) ?? 0) + quantity);
  return [...wanted].sort(([a], [b]) => (a < b ? -1 : 1));
}
