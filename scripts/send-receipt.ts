import { script } from "mik-sdk";

/** Runs for each `order-placed` event. Should it fail halfway, a retry skips the products that it has looked up. */
export default script(async (req, host) => {
  const order = req.body;
  const lines: string[] = [];
  for (const [index, { sku, quantity }] of order.items.entries()) {
    const name = await host.step(`look up item ${index}`, async () => {
      const product = await host.call("inventory", { path: `/products/${sku}` });
      if (product.status !== 200) throw new Error(`The inventory answered ${product.status} for ${sku}`);
      return product.body.name;
    });
    lines.push(`${quantity} × ${name}`);
  }
  // A real shop would call its mail service here, and pass the key on so that a repeat sends nothing.
  await host.step("send", ({ idempotencyKey }) => host.log.info("Receipt sent", { to: order.userId, idempotencyKey }));
  return { order: order.id, lines };
});
