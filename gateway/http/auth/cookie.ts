/** Tokens in a cookie. A browser sends one whichever site made the request, so the request's source decides if it counts. */
import { findHeader } from "../../../sdk/http/headers.ts";
import type { Fault } from "../../core/fault.ts";
import type { Exchange } from "../exchange.ts";

const CROSS_SITE: Fault = {
  code: "FORBIDDEN",
  detail: "The session cookie does not count here, since the request does not come from this site's own pages.",
};

/** The first cookie of that name, as `req.cookie` takes it. Its value may be in quotes (RFC 6265, 4.1.1). */
function cookieValue(header: string, name: string): string | undefined {
  const pair = header.split(";").find((each) => each.trimStart().startsWith(`${name}=`));
  return pair
    ?.trim()
    .slice(name.length + 1)
    .replace(/^"(.*)"$/, "$1");
}

/** Judged by `Origin` and the Fetch Metadata headers, which no page can set. */
function isFromTrustedSource(exchange: Exchange): boolean {
  const { request, method, destination: target, replyHeaders } = exchange;
  const { origin, "sec-fetch-site": site, "sec-fetch-dest": destination } = request.headers;
  if (site === "same-origin") return true;
  // `[cors]` has run, and has said whether this origin may send cookies.
  if (findHeader(replyHeaders, "access-control-allow-credentials")) return true;
  // Not a browser, or one that is on plain HTTP or is opening a WebSocket.
  if (site === undefined) return exchange.isSameOrigin;
  // A tenant's code acts as its caller even for a GET, so a mere link to it must not lend it the user.
  if (target.runsTenantCode) return false;
  if (site === "none") return true;
  const isRead = origin === undefined && (method === "GET" || method === "HEAD");
  return isRead && (site === "same-site" || destination === "document");
}

/** The token in the cookie `name`, or why it does not count. Undefined if there is none. */
export function cookieToken(exchange: Exchange, name: string): string | Fault | undefined {
  const token = cookieValue(exchange.request.headers.cookie ?? "", name);
  if (!token) return undefined;
  // Shared caches know to keep answers to `Authorization` apart, but not those to a cookie.
  exchange.replyHeaders.push(["vary", "Cookie"]);
  return isFromTrustedSource(exchange) ? token : CROSS_SITE;
}
