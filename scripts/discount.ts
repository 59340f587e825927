import { script, z } from "mik-sdk";

const Basket = z.object({
  items: z.array(z.object({ sku: z.string(), quantity: z.int().min(1) })),
  totalCents: z.int().min(0),
  currency: z.string(),
});

/** A hook: each tenant may replace it with a script named `discount`, which is held to this contract. */
export default script(
  { summary: "Work out a basket's discount", body: Basket, response: z.object({ percent: z.int().min(0).max(50) }) },
  () => ({ percent: 0 }),
);
