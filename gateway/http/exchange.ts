import { randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { type Caller, isCallerHeader } from "../../sdk/http/caller.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import { NO_BYTES } from "../core/bytes.ts";
import { Cancellation } from "../core/cancellation.ts";
import { now } from "../core/clock.ts";
import { CANCELLED, type Fault } from "../core/fault.ts";
import { type GuestResponse, type HostBody, withoutHopByHop } from "../core/http.ts";
import type { CallContext, Owner, Request } from "../invoke/target.ts";
import type { Span } from "../telemetry/span.ts";
import { ClientBody } from "./body.ts";
import { type BodyBudget, Reservation } from "./limits.ts";
import type { Upgrade } from "./upgrade.ts";

export type Reply = GuestResponse<HostBody> | Fault;

export type Route = (exchange: Exchange) => Reply | Promise<Reply>;

/**
 * Takes the connection over in place of a response's body, even if the client has gone. For a 101 it also writes the head,
 * with these headers.
 */
export type TakeOver = (headers: HeaderList) => void;

/** Where a request goes. */
export interface Destination {
  /** A mount's first segment, `routes`, or `other` for none. */
  name: string;
  /** Whether a tenant's code answers. */
  runsTenantCode: boolean;
  serve(): Reply | Promise<Reply>;
}

/** One HTTP request, from its arrival until its response has left. */
export class Exchange implements CallContext {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly startedAt = now();
  readonly method: string;
  /** As the client sent it, without the query. */
  readonly path: string;
  /** Empty, or starting with `?`. */
  readonly search: string;
  readonly destination: Destination;
  readonly caller: Caller;
  /** The address at the other end of the connection, if that is a trusted proxy. */
  proxyIp: string | undefined;
  readonly body: ClientBody;
  readonly reservation: Reservation;
  /** Fires when the client hangs up. */
  readonly cancellation = new Cancellation();
  /** Added to whatever response is sent, in place of a guest's headers of the same names. */
  readonly replyHeaders: HeaderList;
  /** Whether `[cors]` sets this response's CORS headers, in which case its guest's are dropped. */
  hasCorsPolicy = false;
  /** The fault that the client is sent in place of a response. */
  fault: Fault | undefined;
  span: Span | undefined;
  /** The tenant that its route names, under whose rate and quota it is. */
  routedTenant: Owner | undefined;
  /** Set if it asks for a WebSocket. */
  upgrade: Upgrade | undefined;
  admitPeer: CallContext["admitPeer"];
  peer: CallContext["peer"];
  onUpgrade: CallContext["onUpgrade"];
  /** Set before the reply is given, if the connection is to become a socket. */
  takeOver: TakeOver | undefined;
  readonly #closing = new Cancellation();

  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    budget: BodyBudget,
    resolve: (exchange: Exchange) => Destination,
  ) {
    this.request = request;
    this.response = response;
    this.method = request.method as string;
    const target = originForm(request);
    const queryAt = target.indexOf("?");
    this.path = queryAt < 0 ? target : target.slice(0, queryAt);
    this.search = queryAt < 0 ? "" : target.slice(queryAt);
    const address = request.socket.remoteAddress ?? "";
    const clientIp = address.startsWith("::ffff:") ? address.slice(7) : address;
    this.caller = { requestId: randomUUID(), clientIp, user: null, tenant: null };
    this.replyHeaders = [["x-request-id", this.caller.requestId]];
    this.reservation = new Reservation(budget, this.caller);
    this.body = new ClientBody(request, response, this.reservation, (fault) => this.abort(fault));
    this.destination = resolve(this);
  }

  /** Whether the client's own connection has TLS, which a trusted proxy may have ended. */
  get isSecure(): boolean {
    const told = this.proxyIp && this.request.headers["x-forwarded-proto"];
    return told ? /^https\b/i.test(told as string) : "encrypted" in this.request.socket;
  }

  /** Whether it comes from one of the gateway's own pages, or from no page. No page can set these headers. */
  get isSameOrigin(): boolean {
    const { origin, host, "sec-fetch-site": site, "x-forwarded-host": outerHost } = this.request.headers;
    if (origin === undefined || site === "same-origin") return true;
    const page = URL.parse(origin);
    // Anyone on the way can write a page that came by plain HTTP.
    if (!page?.host || (this.isSecure && page.protocol === "http:")) return false;
    return page.host === host?.toLowerCase() || (!!this.proxyIp && page.host === outerHost);
  }

  /** The status that it was answered with, or nginx's 499 if the client left first. */
  get status(): number {
    const { headersSent, statusCode } = this.response;
    return headersSent || statusCode === 101 ? statusCode : 499;
  }

  /** Stops the work, and answers with `fault` if no response has begun. */
  abort(fault: Fault): void {
    this.fault ??= fault;
    this.cancellation.cancel();
  }

  /** Runs `listener` once the response has left or the client has gone, which may already be so. */
  onClose(listener: () => void): void {
    this.#closing.on(listener);
  }

  /** For the server to call, once. */
  close(): void {
    // `onConnect` runs to its end, so that `onDisconnect` follows whatever it has begun.
    if (!this.response.writableFinished && !this.peer && !this.takeOver) this.abort(CANCELLED);
    this.reservation.release();
    this.#closing.cancel();
  }

  /** The request as a guest sees it, with `path` in place of the client's. If that has a query, the client's follows it. */
  toGuestRequest(path: string, params?: Record<string, string>): Request {
    const raw = this.request.rawHeaders;
    const headers: HeaderList = [];
    let hasBody = false;
    for (let index = 0; index < raw.length; index += 2) {
      const name = (raw[index] as string).toLowerCase();
      const value = raw[index + 1] as string;
      hasBody ||= name === "transfer-encoding" || (name === "content-length" && value !== "0");
      if (name !== "expect" && !isCallerHeader(name)) headers.push([name, value]);
    }
    const body = hasBody ? this.body : NO_BYTES;
    const { method, search, isSecure } = this;
    const query = search && path.includes("?") ? search.replace("?", "&") : search;
    const arrival = params || isSecure ? { isSecure, params } : undefined;
    return { type: "request", arrival, method, path: path + query, headers: withoutHopByHop(headers), body };
  }
}

/**
 * The request's path and query. A client that takes the gateway for a proxy sends a whole URL, whose host then replaces the
 * request's `Host` (RFC 9112, 3.2.2). A proxy in front goes by that host, so the routes must too.
 */
function originForm(request: IncomingMessage): string {
  const target = request.url as string;
  if (target.startsWith("/")) return target;
  const [start, host = ""] = /^https?:\/\/(?:[^/?]*@)?([^/?]*)\/?/i.exec(target) ?? [];
  if (!start) return target;
  const { headers, rawHeaders } = request;
  headers.host = host;
  const at = rawHeaders.findIndex((name, index) => index % 2 === 0 && name.toLowerCase() === "host");
  if (at >= 0) rawHeaders[at + 1] = host;
  return `/${target.slice(start.length)}`;
}
