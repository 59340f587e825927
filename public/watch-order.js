// Follows an order on a WebSocket, which scripts/order-status.ts serves.
const WORDS = { placed: "waiting to be picked", shipped: "shipped", cancelled: "cancelled" };
const FIRST_WAIT_MS = 500;
const MAX_WAIT_MS = 30_000;

/** Calls `show` with each status in words, until the order is shipped or cancelled. */
export function watchOrder(id, token, show, waitMs = FIRST_WAIT_MS) {
  const url = `${location.origin.replace("http", "ws")}/api/orders/${id}/status`;
  const socket = new WebSocket(url, ["bearer", token]);
  let nextWaitMs = waitMs;

  socket.onmessage = ({ data }) => {
    const { status } = JSON.parse(data);
    show(WORDS[status]);
    nextWaitMs = FIRST_WAIT_MS;
    if (status === "placed") return;
    // Nothing more counts: the status that was read on connecting can arrive behind a newer one.
    socket.onmessage = socket.onclose = null;
    socket.close();
  };

  // Each connection begins with the current status, so nothing is lost in between. The waits grow, and are partly
  // random, so that the pages of a gateway that restarts do not all come back at once.
  socket.onclose = () => {
    show("reconnecting…");
    const retry = () => watchOrder(id, token, show, Math.min(2 * nextWaitMs, MAX_WAIT_MS));
    setTimeout(retry, nextWaitMs * (0.5 + Math.random() / 2));
  };
}
