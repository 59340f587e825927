import { once } from "node:events";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";

/** 3 MB in chunks of 64 KB, each filled with its own number. */
function* largeBody() {
  for (let index = 0; index < 48; index++) yield Buffer.alloc(65_536, index);
}

/** A loopback server for guests to call. `seen` has the path of each request, and paths in `failing` get 503. */
export async function startUpstream(t) {
  const seen = [];
  const failing = new Set();
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    seen.push(url);
    const body = [...(await buffer(request))];
    if (url === "/never") return;
    if (url === "/hang-up") return request.socket.destroy();
    if (url === "/large") return Readable.from(largeBody()).pipe(response);
    const status = failing.has(url) ? 503 : url === "/missing" ? 404 : 200;
    response.writeHead(status, { "content-type": "application/json", "x-twice": ["a", "b"] });
    response.end(JSON.stringify({ method, url, note: headers["x-note"], body }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => {
    server.close();
    server.closeAllConnections();
  });
  const host = `127.0.0.1:${server.address().port}`;
  return { host, url: `http://${host}`, seen, failing };
}
