/** The checks of a request that may open a socket. */
import { findHeader, type HeaderList, isHeaderName } from "../../sdk/http/headers.ts";
import type { Fault } from "../core/fault.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Upgrade } from "../http/upgrade.ts";

const FOREIGN: Fault = {
  code: "FORBIDDEN",
  detail: "A page of this origin may not connect. Origins other than the gateway's own are listed under [cors].",
};

/** Whether the client asks for server-sent events. It must name their type: a wildcard does not count. */
export function asksForEvents({ method, request }: Exchange): boolean {
  const { accept } = request.headers;
  return method === "GET" && accept !== undefined && /text\/event-stream(?!\s*;\s*q=0(?![.\d]*[1-9]))/i.test(accept);
}

/** RFC 6455, 4.2.1. */
export function refuseHandshake({ request: { headers } }: Exchange): Fault | undefined {
  if (headers["sec-websocket-version"] !== "13") {
    const detail = "Only version 13 of the WebSocket protocol is spoken.";
    return { code: "BAD_REQUEST", status: 426, detail, headers: [["sec-websocket-version", "13"]] };
  }
  if (!/^[+/\dA-Za-z]{22}==$/.test(headers["sec-websocket-key"] ?? ""))
    return { code: "BAD_REQUEST", detail: "Sec-WebSocket-Key must be 16 bytes in base64." };
  const offers = headers["sec-websocket-protocol"]?.split(/[ \t]*,[ \t]*/) ?? [];
  // A subprotocol is a token, as a header's name is.
  if (offers.every(isHeaderName) && new Set(offers).size === offers.length) return undefined;
  return { code: "BAD_REQUEST", detail: "Sec-WebSocket-Protocol must list distinct names, with commas between them." };
}

/** A browser lets any page open a WebSocket, and sends its cookies along. `[cors]` has run, and has said who may. */
export function refuseOrigin(exchange: Exchange): Fault | undefined {
  return exchange.isSameOrigin || findHeader(exchange.replyHeaders, "access-control-allow-origin")
    ? undefined
    : FOREIGN;
}

/** Another origin's cookies are passed on only where `[cors]` allows credentials, as for a request whose answer it can read. */
function withoutForeignCookies(headers: HeaderList, exchange: Exchange): HeaderList {
  const mayHave = exchange.isSameOrigin || findHeader(exchange.replyHeaders, "access-control-allow-credentials");
  return mayHave ? headers : headers.filter(([name]) => name !== "cookie");
}

/** A guest finds a token from the subprotocol where it would find any other. A tenant's finds neither. */
function withTokenAsHeader(headers: HeaderList, { token, protocols }: Upgrade): HeaderList {
  if (token === undefined) return headers;
  const others = headers.filter(([name]) => name !== "sec-websocket-protocol");
  if (protocols.length > 0) others.push(["sec-websocket-protocol", protocols.join(", ")]);
  if (!findHeader(others, "authorization")) others.push(["authorization", `Bearer ${token}`]);
  return others;
}

/** A request's headers, as the guest or the upstream of its socket is to see them. */
export function filterHandshake(headers: HeaderList, exchange: Exchange): HeaderList {
  return exchange.upgrade ? withTokenAsHeader(withoutForeignCookies(headers, exchange), exchange.upgrade) : headers;
}
