/** Between the responses that handlers see and those that travel. */
import { type AnyBody, decodeBodyLeniently, type EncodedBody, encodeMessage, type Payload } from "./body.ts";
import { findHeader, groupPairs, type HeaderList, type HeaderRecord, toHeaderList } from "./headers.ts";
import { isFinalStatus } from "./status.ts";

export interface HttpResponse<Body = AnyBody> {
  status: number;
  headers: HeaderRecord;
  body: Body;
}

/** A request without its body, as it travels. */
export interface RequestHead {
  method: string;
  /** With the query. */
  path: string;
  /** Names are in lower case. Values are Latin-1: one character for each byte. */
  headers: HeaderList;
}

export interface ResponseHead<Headers = HeaderList> {
  status: number;
  headers: Headers;
}

export interface WireResponse extends ResponseHead {
  payload: Payload;
}

/**
 * Decoding loses things: the digits of a large integer, the quotes of a JSON string. So the payload is remembered, under
 * the response's headers, which leaves the response a plain object and survives `{ ...response, status }`.
 */
const sources = new WeakMap<HeaderRecord, { payload: Payload; contentType: string | undefined }>();

/** Has `response` sent as `payload`, for as long as its body and content type stay as they are. */
export function rememberPayload({ headers }: HttpResponse, payload: Payload, contentType: string | undefined): void {
  sources.set(headers, { payload, contentType });
}

/** Takes headers that are already grouped, since the host does that faster than a guest. */
export function withDecodedBody({ status, headers }: ResponseHead<HeaderRecord>, payload: Payload): HttpResponse {
  const types = headers["content-type"];
  const contentType = Array.isArray(types) ? types[0] : types;
  const response = { status, headers, body: decodeBodyLeniently(payload, contentType) };
  if (!(response.body instanceof Uint8Array)) rememberPayload(response, payload, contentType);
  return response;
}

export function decodeResponse({ status, headers, payload }: WireResponse): HttpResponse {
  return withDecodedBody({ status, headers: groupPairs(headers) }, payload);
}

function unchangedMessage(response: HttpResponse): EncodedBody | undefined {
  const source = sources.get(response.headers);
  if (!source) return undefined;
  const headers = toHeaderList(response.headers);
  if (findHeader(headers, "content-type") !== source.contentType) return undefined;
  const json = JSON.stringify(response.body);
  const isSame = json === JSON.stringify(decodeBodyLeniently(source.payload, source.contentType));
  return isSame ? { headers, payload: source.payload } : undefined;
}

/** Throws a `TypeError` for a status, header or body that HTTP cannot carry. */
export function encodeResponse(response: HttpResponse): WireResponse {
  const { status } = response;
  if (!isFinalStatus(status)) throw new TypeError(`A response's status must be from 200 to 599, not ${status}`);
  const { headers, payload } = unchangedMessage(response) ?? encodeMessage(response.headers, response.body);
  return { status, headers, payload };
}
