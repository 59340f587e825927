import { type Database, guard, type Host, script, ui } from "mik-sdk";

interface Line {
  sku: string;
  name: string;
  barcode: string | null;
  quantity: number;
}

/** One line for each product, though an order may name it twice. Sorted, so that rows are always locked in one order. */
async function findLines(db: Database, items: Pick<Line, "sku" | "quantity">[]): Promise<Line[]> {
  const lines: Line[] = [];
  for (const sku of new Set(items.map((item) => item.sku).sort())) {
    const product = await db.queryOne<Line>("SELECT sku, name, barcode FROM products WHERE sku = $1", [sku]);
    if (!product) throw new Error(`There is no product ${sku}`);
    lines.push({ ...product, quantity: items.reduce((sum, item) => sum + (item.sku === sku ? item.quantity : 0), 0) });
  }
  return lines;
}

/** Gives back the stock that the order took. An undo may run twice, and the status makes the second do nothing. */
function cancel(host: Host, id: string, lines: Line[]): Promise<void> {
  return host.database("shop").transaction(async (tx) => {
    if (!(await tx.execute("UPDATE orders SET status = 'cancelled' WHERE id = $1 AND status = 'placed'", [id]))) return;
    for (const { sku, quantity } of lines) {
      await tx.execute("UPDATE products SET stock = stock + $2 WHERE sku = $1", [sku, quantity]);
    }
    // It leaves once the transaction has committed. order-status.ts joins customers to this channel.
    await host.publish(`order:${id}`, { id, status: "cancelled" });
  });
}

/** Runs for each `order-placed` event, and waits for someone to pick the order. `mik runs pages` lists the URLs. */
export default script(async (req, host) => {
  const order = req.body;
  const db = host.database("shop");
  const lines = await host.step("accept", () => findLines(db, order.items), {
    undo: (accepted) => cancel(host, order.id, accepted),
  });

  const { values } = await host.page("pick", {
    title: `Pick order ${order.id}`,
    content: [
      ui.pickList("basket", {
        label: "Products",
        data: lines,
        render: ({ sku, name, barcode, quantity }) => ({
          id: sku,
          title: name,
          targetQuantity: quantity,
          barcodes: [barcode],
        }),
        autoContinue: true,
      }),
    ],
  });
  const picks = lines.map(({ name, quantity }, index) => ({
    product: name,
    ordered: quantity,
    picked: values.basket.items[index]?.quantity ?? 0,
  }));

  const short = picks.filter(({ ordered, picked }) => picked < ordered);
  if (short.length > 0) {
    const { action } = await host.page("confirm", {
      title: `Order ${order.id} is short`,
      content: [ui.banner({ title: "These were not picked in full", tone: "warning" }), ui.table(short)],
      actions: [
        { value: "ship", label: "Ship what there is" },
        { value: "cancel", label: "Cancel the order" },
      ],
      validate: (_values, chosen) =>
        chosen === "ship" && picks.every(({ picked }) => !picked) ? "Nothing was picked." : null,
    });
    guard(action === "ship", 409, "The order was cancelled after a short pick");
  }

  // A real shop would also book a carrier here, and refund what is short.
  await host.step("ship", async () => {
    const sql = "UPDATE orders SET status = 'shipped' WHERE id = $1 AND status <> 'cancelled'";
    if (!(await db.execute(sql, [order.id]))) throw new Error("The order has been cancelled");
    await host.publish(`order:${order.id}`, { id: order.id, status: "shipped" });
  });
  return { order: order.id, picks };
});
