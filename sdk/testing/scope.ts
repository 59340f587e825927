/**
 * The global `fetch`, for code that runs with a test host. Importing this replaces Node's with one that passes every other
 * call on, so that a library which keeps a reference to `fetch` is covered too.
 */
import { toBytes } from "../http/body.ts";
import { statusPhrase } from "../http/status.ts";
import type { Channel } from "../runtime/channel.ts";
import { BODILESS_STATUSES, followRedirects } from "../web/fetch/redirects.ts";

const current = new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)<Channel | undefined>();

async function fetchThrough(channel: Channel, request: Request): Promise<Response> {
  const { method, url, signal } = request;
  const outbound = {
    method,
    url,
    headers: [...request.headers],
    body: new Uint8Array(await request.arrayBuffer()),
    signal,
  };
  const { answer, ...hop } = await followRedirects(channel, outbound, request.redirect);
  const { status, headers } = answer.value;
  const body = method === "HEAD" || BODILESS_STATUSES.includes(status) ? null : (toBytes(answer.body) as BodyInit);
  const response = new Response(body, { status, statusText: statusPhrase(status), headers });
  return Object.defineProperties(response, { url: { value: hop.url }, redirected: { value: hop.redirected } });
}

const nodeFetch = globalThis.fetch;

globalThis.fetch = async function fetch(input, init) {
  const channel = current.getStore();
  if (!channel || String(input).startsWith("data:")) return nodeFetch(input, init);
  return fetchThrough(channel, new Request(input, init));
};

/** Within `work`, and all that it starts, `fetch` goes through `channel`. Without one, it is Node's again. */
export function withChannel<Result>(channel: Channel | undefined, work: () => Result): Result {
  return current.run(channel, work);
}
