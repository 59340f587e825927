import { ensure, guard, socket } from "mik-sdk";

/** Tells a customer their order's status, and then each change that fulfil.ts publishes. */
export default socket({
  summary: "Watch an order's status",
  async onConnect(req, client, host) {
    // A browser's subprotocols, ["bearer", token], arrive as this header too.
    const token = ensure(req.header("authorization")?.match(/^Bearer (.+)$/i)?.[1], 401, "Send a bearer token");
    const user = await host.call("auth", { method: "POST", body: { token } });
    if (user.status >= 500) return user;
    guard(user.status === 200, 401, "The token is not valid");

    // Join first and read second, so that no change falls between the two. A client that is refused gets no message.
    const id = ensure(req.params.id?.match(/^[\w-]{1,64}$/)?.[0], 404, "You have no such order");
    client.join(`order:${id}`);
    const sql = "SELECT id, status FROM orders WHERE id = $1 AND user_id = $2";
    const order = await host.database("shop").queryOne(sql, [id, user.body.id]);
    return client.send(ensure(order, 404, "You have no such order"));
  },
});
