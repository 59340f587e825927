import { once } from "node:events";
import { request } from "node:http";

/** Failing routes must not open the breaker for the ones tested after them. */
export const NO_BREAKER = "circuit_breaker = { min_calls = 100000 }";

/** Starts a request on a connection of its own, with none of `fetch`'s rules about headers. */
export function open(url, options = {}) {
  const outgoing = request(url, { agent: false, ...options });
  return { outgoing, response: once(outgoing, "response").then(([incoming]) => incoming) };
}

/** Reads a response until it ends or is cut. */
export async function drain(incoming) {
  const chunks = [];
  incoming.on("data", (chunk) => chunks.push(chunk));
  await new Promise((resolve) => incoming.on("close", resolve));
  const { statusCode: status, headers, trailers, complete } = incoming;
  return { status, headers, trailers, complete, text: Buffer.concat(chunks).toString("latin1") };
}

export async function send(url, { body, trailers, ...options } = {}) {
  const { outgoing, response } = open(url, options);
  if (trailers) outgoing.addTrailers(trailers);
  outgoing.end(body);
  return drain(await response);
}
