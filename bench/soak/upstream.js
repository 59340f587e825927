// The soak test's HTTP upstreams.
import { once } from "node:events";
import { createServer } from "node:http";
import { HOST } from "../support/process.js";

export async function listen(handler) {
  const server = createServer(handler).listen(0, HOST);
  await once(server, "listening");
  return { url: `http://${HOST}:${server.address().port}`, server };
}

/** Sends each body back, except that `/reset` cuts the connection and `/stall` never answers. */
export function echoUpstream() {
  return listen((request, response) => {
    if (request.url === "/reset") request.socket.resetAndDestroy();
    else if (request.url !== "/stall") request.pipe(response.setHeader("content-type", "application/json"));
  });
}
