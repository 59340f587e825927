import { once } from "node:events";
import { createServer, request } from "node:http";
import { request as secureRequest } from "node:https";
import { buffer } from "node:stream/consumers";

/** Begins a request whose path and headers are sent exactly as they are given. `response` gives its head. */
export function begin({ url }, path, { method = "GET", headers, ...options } = {}) {
  const { protocol, hostname, port } = new URL(url);
  const send = protocol === "https:" ? secureRequest : request;
  const outgoing = send({ hostname, port, path, method, headers, agent: false, ...options });
  // An upload may still be under way when its answer has come, and the connection is closed.
  outgoing.on("error", () => undefined);
  return { outgoing, response: once(outgoing, "response").then(([response]) => response) };
}

/** The whole answer, with its bytes as they came. */
export async function ask(gateway, path, { body, ...options } = {}) {
  const { outgoing, response: pending } = begin(gateway, path, options);
  outgoing.end(body);
  const response = await pending;
  const { statusCode: status, headers, socket } = response;
  const certificate = socket.getPeerCertificate?.();
  const bytes = await buffer(response);
  const isJson = bytes.length > 0 && /json/.test(headers["content-type"]) && !headers["content-encoding"];
  return { status, headers, bytes, certificate, body: isJson ? JSON.parse(bytes) : String(bytes) };
}

/** A script that answers with what it was asked. */
export const ECHO = `export default (req) => {
  const { method, path, query, params, tenant, headers } = req;
  return { method, path, query, params, tenant, headers, user: req.user?.id };
};`;

async function echo(incoming, response) {
  const { method, url, headers } = incoming;
  const body = await buffer(incoming).then(String, () => "cut off");
  response.setHeader("content-type", "application/json").end(JSON.stringify({ method, url, headers, body }));
}

/** An HTTP server on loopback that echoes each request, but for the paths in `handlers`. It keeps its port when it is stopped. */
export async function backend(t, handlers = {}) {
  const seen = [];
  const server = createServer((incoming, response) => {
    seen.push(`${incoming.method} ${incoming.url}`);
    (handlers[incoming.url] ?? echo)(incoming, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  function stop() {
    const closing = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    return closing;
  }
  t.teardown(stop);
  const start = () => once(server.listen(port, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${port}`,
    seen,
    start,
    stop,
    count: (line) => seen.filter((each) => each === line).length,
  };
}

/** `[[routes]]` for each of `tables`. */
export function routes(...tables) {
  const lines = (table) => Object.entries(table).map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`);
  return tables.map((table) => `\n[[routes]]\n${lines(table).join("")}`).join("");
}

export function hasLogged(gateway, pattern) {
  return gateway.logs.some(({ msg }) => pattern.test(msg));
}
