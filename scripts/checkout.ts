import { error, guard, script } from "mik-sdk";

/** Places an order. Each call needs the answer before it, so they run in sequence. */
export default script(async (req, host) => {
  guard(req.body, 400, "Send a token and items, as JSON");

  const user = await host.call("auth", { method: "POST", body: { token: req.body.token } });
  if (user.status >= 500) return user;
  if (user.status !== 200) return error({ status: 401, detail: "The token is not valid" });

  const stock = await host.call("inventory", { method: "POST", path: "/check", body: { items: req.body.items } });
  if (stock.status !== 200) return stock;
  const { items } = stock.body;

  const quote = await host.call("pricing", { method: "POST", path: "/quote", body: { items } });
  if (quote.status !== 200) return quote;
  const order = { userId: user.body.id, items, ...quote.body };

  // The tenant whose storefront this is may take something off.
  if (req.body.tenant) {
    const discount = await host.hook("discount", { tenant: String(req.body.tenant), body: { items, ...quote.body } });
    guard(discount.status === 200, 422, "The seller does not take this basket");
    order.totalCents -= Math.round((order.totalCents * discount.body.percent) / 100);
  }

  return host.call("orders", { method: "POST", body: order });
});
