/** A request as the host hands it over, and the reading of its body. */
import { DEFAULT_MAX_JSON_BYTES } from "../capabilities/settings.ts";
import { type AnyBody, decodeBody, type Payload, parseForm, toBytes } from "../http/body.ts";
import type { Caller } from "../http/caller.ts";
import { groupPairs, type HeaderList, type HeaderRecord, joinHeaders } from "../http/headers.ts";
import { type BodySource, type JsonShape, unreadJson, whileReading } from "../http/unread.ts";
import type { RequestHead } from "../http/wire.ts";

export type Query = Record<string, string | string[]>;

/** The members of a script's `req`. */
export interface RequestFields<Body = AnyBody, ParsedQuery = Query> extends Caller {
  method: string;
  /** What follows the script's name in the URL, without the query. */
  path: string;
  /** The placeholders of the gateway's route that it came by, if any. */
  params?: Record<string, string>;
  /** Names are in lower case, and a repeated header's values are joined. */
  headers: Record<string, string>;
  /** A repeated name gives an array. */
  query: ParsedQuery;
  /** Parsed JSON, a record for a form, a string for text, a `Uint8Array` otherwise, and null when empty. */
  body: Body;
}

export interface RequestBody extends BodySource {
  /** Without its `coding`. */
  sizeBytes: number;
  maxJsonBytes: number;
  /** Its `Content-Encoding`, if it is text, JSON or a form. `payload` is then what the host has decompressed. */
  coding?: string;
  /** Set if it is still arriving, which only a `{ fetch }` export is given. The capability `streams` reads it. */
  stream?: number;
  /** The guest keeps its memory between jobs, so it may keep the body's value too. */
  mayOutliveJob?: true;
  /** As it was sent. Absent in a test. */
  contentType?: string | undefined;
  /** Null once the host has found none. */
  shape?: JsonShape | null;
  bytes?: Uint8Array;
  readPart?(start: number, length: number): Uint8Array;
  /** Throws `MalformedBody`. */
  readShape?(): JsonShape | null;
}

/** With each name's values joined, and also apart if a name is repeated. */
export type RequestHeaders = [joined: Record<string, string>, grouped?: HeaderRecord];

/** A request, taken apart by the host, which does that faster than a guest. */
export interface ParsedRequest {
  /** With a null `body`. */
  fields: RequestFields;
  /** Without the `?`. */
  search?: string;
  /** The headers again, with their values apart. Only when one is repeated. */
  grouped?: HeaderRecord;
  /** Set where `fields.headers` and `grouped` are fetched from the host by reading the first. */
  hasReadHeaders?(): boolean;
  /** Absent when it is empty. */
  body?: RequestBody;
}

/** A path without its query, and the query without its `?`. */
export function splitTarget(target: string): [path: string, search: string] {
  const mark = target.indexOf("?");
  return mark < 0 ? [target || "/", ""] : [target.slice(0, mark) || "/", target.slice(mark + 1)];
}

export function readHeaders(headers: HeaderList): RequestHeaders {
  const joined = joinHeaders(headers);
  return Object.keys(joined).length < headers.length ? [joined, groupPairs(headers)] : [joined];
}

/** For a test, where there is no host to do it. */
export function parseRequest(head: RequestHead, caller: Caller, body?: RequestBody): ParsedRequest {
  const [path, search] = splitTarget(head.path);
  const [headers, grouped] = readHeaders(head.headers);
  const { requestId, clientIp, user, tenant } = caller;
  const query = parseForm(search);
  const fields = { method: head.method, path, headers, query, body: null, requestId, clientIp, user, tenant };
  return { fields, search, grouped, body };
}

/** The body of a test's request. */
export function localBody(payload: Payload, maxJsonBytes: number = DEFAULT_MAX_JSON_BYTES): RequestBody | undefined {
  return payload.length > 0 ? { sizeBytes: toBytes(payload).length, maxJsonBytes, payload } : undefined;
}

export function payloadOf(body: RequestBody | undefined): Payload {
  if (!body) return "";
  body.payload ??= whileReading(body, () => body.read?.("payload"));
  return body.payload as Payload;
}

/** Throws `MalformedBody`. JSON that the host has checked is not parsed until code looks inside it. */
export function decodedBody(body: RequestBody, contentType: string | undefined): AnyBody {
  if (contentType === body.contentType && body.shape === undefined) body.shape = body.readShape?.();
  const shape = contentType === body.contentType && body.shape;
  if (body.mayOutliveJob) payloadOf(body);
  return shape ? unreadJson(body, shape) : decodeBody(payloadOf(body), contentType, true);
}

export function bytesOf(body: RequestBody | undefined): Uint8Array {
  if (!body) return new Uint8Array(0);
  if (typeof body.payload === "object" && !body.coding) return body.payload;
  body.bytes ??= whileReading(body, () => toBytes(body.read?.("bytes") ?? payloadOf(body)));
  return body.bytes;
}
