import { type AnyBody, decodeBody, encodeMessage, toBytes } from "../http/body.ts";
import { findHeader, type HeaderRecord } from "../http/headers.ts";
import { JSON_TYPE, readText } from "../http/media.ts";
import { decodeResponse, type HttpResponse, type WireResponse } from "../http/wire.ts";
import type { FetchRequest } from "../runtime/module/interfaces.ts";

export interface FetchOptions {
  /** Default `GET`. */
  method?: string;
  headers?: HeaderRecord;
  /** A string is sent as text, bytes as they are, `URLSearchParams` as a form, and anything else as JSON. */
  body?: unknown;
  timeoutMs?: number;
}

/** Reads headers as the web's `Headers` does: in any letter case, with repeated values joined. */
interface HeaderReader {
  get(name: string): string | null;
  has(name: string): boolean;
}

/** `body` is decoded by its content type. The methods read it in one given way. Returning this passes it on. */
export interface FetchResponse extends HttpResponse {
  /** Whether the status is 2xx. */
  readonly ok: boolean;
  headers: HeaderRecord & HeaderReader;
  json(): AnyBody;
  text(): string;
  bytes(): Uint8Array;
}

export type Send = (request: FetchRequest, timeoutMs: number | undefined) => Promise<WireResponse>;

/** Resolves for any HTTP response, 4xx and 5xx too. Rejects with a `FetchError` when there is none. */
export type Fetch = (url: string | URL, options?: FetchOptions) => Promise<FetchResponse>;

function toFetchResponse(wire: WireResponse): FetchResponse {
  const bytes = (): Uint8Array => toBytes(wire.payload);
  const text = (): string =>
    readText(bytes(), findHeader(wire.headers, "content-type")) ?? new TextDecoder().decode(bytes());
  const valuesOf = (name: string): string[] =>
    wire.headers.filter(([each]) => each === name.toLowerCase()).map(([, value]) => value);
  const has = (name: string): boolean => valuesOf(name).length > 0;
  const get = (name: string): string | null => (has(name) ? valuesOf(name).join(", ") : null);
  const response = decodeResponse(wire);
  // Not enumerable, so that the value is still a plain response.
  Object.defineProperties(response.headers, {
    get: { value: get, enumerable: false },
    has: { value: has, enumerable: false },
  });
  return Object.defineProperties(response, {
    ok: { value: wire.status >= 200 && wire.status < 300 },
    json: { value: () => decodeBody(wire.payload, JSON_TYPE) },
    text: { value: text },
    bytes: { value: bytes },
  }) as FetchResponse;
}

export function createFetch(send: Send): Fetch {
  return async (url, { method = "GET", headers: given, body, timeoutMs } = {}) => {
    const { headers, payload } = encodeMessage(given, body);
    const request = { method: method.toUpperCase(), url: String(url), headers, body: toBytes(payload) };
    return toFetchResponse(await send(request, timeoutMs));
  };
}
