/** The headers that an upstream is sent, and the addresses in those that it answers with. */
import { randomUUID } from "node:crypto";
import { callerToHeaders } from "../../sdk/http/caller.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { GuestRequest } from "../core/http.ts";
import type { CallContext } from "../invoke/target.ts";
import type { Server } from "./servers.ts";

/** What only a proxy may say about its client. */
const FORWARDING = /^(forwarded|x-forwarded-.*|x-real-ip)$/;
/** CGI and the servers that follow it read `_` as `-`, so these would pass for the gateway's own. */
const DISGUISED = /^x[-_](mik|forwarded|real|request)[-_]/;
const UUID = /^[\da-f-]{36}$/;

/** Tells apart the calls of one request, for less than random bytes cost. */
let spanCount = 0;

export function isForwardingHeader(name: string): boolean {
  return FORWARDING.test(name);
}

/** For a request that belongs to no trace. Its id is the request's, so the upstream's spans can be found by that. */
function newTraceparent(requestId: string): string {
  const traceId = (UUID.test(requestId) ? requestId : randomUUID()).replaceAll("-", "");
  spanCount = (spanCount % 0xffff_ffff) + 1;
  return `00-${traceId}-${traceId.slice(0, 8)}${spanCount.toString(16).padStart(8, "0")}-01`;
}

/** The headers that an upstream is sent. `added` are the operator's, which replace any of the same names. */
export function outgoingHeaders(
  { headers, body }: GuestRequest,
  { caller, by, span }: CallContext,
  added: HeaderList,
): HeaderList {
  const isTraced = span?.context !== undefined;
  const kept = headers.filter(([name]) => {
    if (name === "host" || name === "expect" || added.some(([own]) => own === name)) return false;
    if (name === "content-length") return !(body instanceof Uint8Array);
    if (name === "traceparent" || name === "tracestate") return isTraced;
    if (name.includes("_") && DISGUISED.test(name)) return false;
    // A guest gets the body as it is sent, so it must not be compressed.
    return !by || (name !== "accept-encoding" && (caller.tenant === null || !isForwardingHeader(name)));
  });
  if (!isTraced) kept.push(["traceparent", newTraceparent(caller.requestId)]);
  return kept.concat(callerToHeaders(caller), added);
}

/** The path below the upstream's URL that `location` names. Undefined if it leads elsewhere, or is no whole URL. */
export function pathOn({ endpoint, base }: Server, location: string): string | undefined {
  const url = URL.parse(location);
  if (url?.origin !== endpoint.origin.origin || !`${url.pathname}/`.startsWith(`${base}/`)) return undefined;
  return (url.pathname.slice(base.length) || "/") + url.search + url.hash;
}
