import { script } from "mik-sdk";

const LOW_STOCK = 10;

/** Runs every night. The report is the run's result: `mik runs fire nightly-stock --wait` shows one now. */
export default script(async (_req, host) => {
  const listing = await host.call("inventory", { path: "/products" });
  if (listing.status !== 200) return listing;
  const low = listing.body.filter(({ stock }: { stock: number | null }) => stock !== null && stock < LOW_STOCK);
  return { products: listing.body.length, low };
});
