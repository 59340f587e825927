import type { FetchQuestion } from "../../../sdk/capabilities/fetch.ts";
import { type HeaderList, isHeaderName, isHeaderValue } from "../../../sdk/http/headers.ts";
import { type Reach, reachOf } from "../../config/allow-list.ts";
import { type HostBody, type TransferError, withoutHopByHop } from "../../core/http.ts";

export type HostRequest = Omit<FetchQuestion, "timeoutMs"> & { body: HostBody };

/** Where a connection goes, and under which grant. */
export interface Endpoint {
  origin: URL;
  reach: Reach;
}

/** A request that is well-formed and allowed, with only the headers that may leave. */
export interface CheckedRequest extends Omit<HostRequest, "url"> {
  target: Endpoint;
  /** With the query. */
  path: string;
}

export const MAX_HEADER_BYTES = 64 * 1024;
const MAX_URL_CHARS = 64 * 1024;
/** The longest name that DNS allows has 253 characters. */
const URL_PARTS = /^(https?:\/\/[^/\\?#@]{1,512})([/?][^#]*)?(?:#|$)/i;
/** undici writes the target's own `Host`, and does not wait for `100 Continue`. */
const SET_BY_CLIENT = new Set(["host", "expect"]);

export function checkRequest({ url, ...request }: HostRequest, allowed: string[]): CheckedRequest | TransferError {
  if (url.length > MAX_URL_CHARS) {
    return { errorCode: "HTTP-request-URI-too-long", message: `A URL may have ${MAX_URL_CHARS} characters.` };
  }
  const [, originText = "", rest = ""] = URL_PARTS.exec(url) ?? [];
  const origin = URL.parse(originText);
  if (!origin) {
    const message = "The URL must start with http:// or https:// and a host, and carry no user name or password.";
    return { errorCode: "HTTP-request-URI-invalid", message };
  }
  const reach = reachOf(allowed, origin);
  if (!reach) return { errorCode: "HTTP-request-denied", message: `${origin.host} is not in http_allowed.` };
  // A method is a token, as a header's name is.
  if (!isHeaderName(request.method) || request.method.toUpperCase() === "CONNECT") {
    return { errorCode: "HTTP-request-method-invalid", message: "The method is not valid, or is CONNECT." };
  }
  const fault = fieldsFault(request.headers);
  if (fault) return fault;

  // A buffered body goes with its true length, whatever was declared.
  const isBuffered = request.body instanceof Uint8Array;
  const headers = outgoingFields(request.headers).filter(([name]) => !isBuffered || name !== "content-length");
  return { ...request, target: { origin, reach }, path: requestPath(rest), headers };
}

/** Why these headers or trailers cannot be sent. */
export function fieldsFault(fields: HeaderList): TransferError | undefined {
  if (fields.reduce((bytes, [name, value]) => bytes + name.length + value.length, 0) > MAX_HEADER_BYTES) {
    return { errorCode: "HTTP-request-header-section-size", message: `Headers may take ${MAX_HEADER_BYTES} bytes.` };
  }
  const invalid = fields.find(([name, value]) => !isHeaderName(name) || !isHeaderValue(value));
  if (!invalid) return undefined;
  const message = `Header ${JSON.stringify(invalid[0])} holds a character that HTTP does not allow.`;
  return { errorCode: "HTTP-protocol-error", message };
}

/** Drops hop-by-hop headers, those that undici sets, and the `x-mik-` headers that tell modules about their callers. */
export function outgoingFields(fields: HeaderList): HeaderList {
  const lowered: HeaderList = fields.map(([name, value]) => [name.toLowerCase(), value]);
  return withoutHopByHop(lowered).filter(([name]) => !SET_BY_CLIENT.has(name) && !name.startsWith("x-mik-"));
}

/** Escapes only what a request line cannot carry: normalising the rest would break a signed URL. */
function requestPath(pathAndQuery: string): string {
  const escaped = pathAndQuery.replace(/[^!-~]+/g, (run) => encodeURIComponent(Buffer.from(run).toString()));
  return escaped.startsWith("/") ? escaped : `/${escaped}`;
}
