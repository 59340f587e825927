import type { ServerResponse } from "node:http";
import { findHeader, type HeaderList } from "../../sdk/http/headers.ts";
import { asBuffer, NO_BYTES } from "../core/bytes.ts";
import type { BodyStream, GuestResponse, HostBody } from "../core/http.ts";
import type { Exchange } from "./exchange.ts";

const MAX_JOINED_BYTES = 1024;

/** Headers whose values add up, so that the gateway's do not replace a guest's. */
const CUMULATIVE = new Set(["vary", "access-control-expose-headers"]);

/** Only the operator sets CORS policy: in `[cors]` or, without that, in the platform's guests. Tenants never do. */
function isForbiddenCorsHeader(name: string, { hasCorsPolicy, caller }: Exchange): boolean {
  return (hasCorsPolicy || caller.tenant !== null) && name.startsWith("access-control-") && !CUMULATIVE.has(name);
}

/** A response's headers with the gateway's own, as names and values in turn. */
export function headOf(exchange: Exchange, headers: HeaderList): string[] {
  const { replyHeaders } = exchange;
  const head: string[] = [];
  for (const [name, value] of headers) {
    if (name === "content-length" || name === "trailer" || isForbiddenCorsHeader(name, exchange)) continue;
    if (CUMULATIVE.has(name) || findHeader(replyHeaders, name) === undefined) head.push(name, value);
  }
  for (const [name, value] of replyHeaders) head.push(name, value);
  return head;
}

/** Writes a response, with a `content-length` that is true whatever the guest declared. */
export function sendResponse(exchange: Exchange, reply: GuestResponse<HostBody>): void {
  const { response } = exchange;
  const { status, body } = reply;
  const bodiless = exchange.method === "HEAD" || status === 204 || status === 304;
  const length = contentLength(reply, bodiless);

  const head = headOf(exchange, reply.headers);
  if (length !== undefined) head.push("content-length", length);
  response.writeHead(status, head);

  if (body instanceof Uint8Array) sendWhole(bodiless ? NO_BYTES : body, response);
  else if (!bodiless) sendStream(body, response);
  else {
    body.destroy();
    response.end();
  }
}

/** Sends a small body as a string, which Node joins to the head in one write. Bytes would take a second write. */
function sendWhole(body: Uint8Array, response: ServerResponse): void {
  if (body.length > MAX_JOINED_BYTES) response.end(body);
  else response.end(asBuffer(body).toString("latin1"), "latin1");
}

/** The guest's own `content-length` is used only when there is no buffered body to measure. */
function contentLength({ status, headers, body }: GuestResponse<HostBody>, bodiless: boolean): string | undefined {
  if (status === 204) return undefined;
  if (body instanceof Uint8Array && (!bodiless || (body.length > 0 && status !== 304))) return String(body.length);
  const declared = findHeader(headers, "content-length");
  return declared !== undefined && /^\d+$/.test(declared) ? declared : undefined;
}

/** A body that breaks off cuts the connection, after what it did deliver, so that it cannot pass for complete. */
function sendStream(body: BodyStream, response: ServerResponse): void {
  if (response.destroyed) return void body.destroy();
  response.flushHeaders();
  const cut = (): unknown => (response.socket ? response.socket.destroySoon() : response.destroy());
  const end = (): void => {
    if (body.trailers) response.addTrailers(body.trailers);
    response.end();
  };
  if (body.errored) return void cut();
  if (body.readableEnded) return end();
  body.on("error", cut).on("end", end);
  response.on("close", () => body.destroy());
  body.pipe(response, { end: false });
}
