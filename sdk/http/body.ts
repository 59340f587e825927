/** Between the values that handlers see and what travels. The gateway, the test host and modules all use this. */

import { FORM_LIMIT, formatPairs, type TextFields } from "./form.ts";
import { findHeader, type HeaderList, type HeaderRecord, toHeaderList } from "./headers.ts";
import { MAX_JSON_DEPTH } from "./json.ts";
import { BYTES_TYPE, JSON_TYPE, mediaKind, readText, TEXT_TYPE } from "./media.ts";
import { findJsonFault, readForm, readJson } from "./parsers.ts";
import { sourceIfUnread } from "./unread.ts";

/** A body whose shape no schema has declared. */
// biome-ignore lint/suspicious/noExplicitAny: `req.body.token` must compile without a cast
export type AnyBody = any;

/** A body as it travels. A string stands for its UTF-8, which saves a guest from encoding what the host can. */
export type Payload = string | Uint8Array;

/** Headers and body as they travel. */
export interface EncodedBody {
  headers: HeaderList;
  payload: Payload;
}

/** A body is not what its `Content-Type` says. The message says where, and is fit to show to the sender. */
export class MalformedBody extends Error {}

export function opensJson(text: string): boolean {
  const first = text.trimStart()[0];
  return first === "{" || first === "[";
}

export function toBytes(payload: Payload): Uint8Array {
  if (typeof payload !== "string") return payload;
  return payload === "" ? new Uint8Array(0) : new TextEncoder().encode(payload);
}

export function copyOf(payload: Payload): Payload {
  return typeof payload === "string" ? payload : new Uint8Array(payload);
}

export function joinBytes(parts: Uint8Array[]): Uint8Array {
  const joined = new Uint8Array(parts.reduce((total, part) => total + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

export function isBinary(value: unknown): value is ArrayBuffer | ArrayBufferView {
  return value instanceof ArrayBuffer || ArrayBuffer.isView(value);
}

/** A `ReadableStream` or any other async iterable. */
export function isStream(value: unknown): value is AsyncIterable<unknown> {
  return (
    typeof value === "object" && (value as Partial<AsyncIterable<unknown>> | null)?.[Symbol.asyncIterator] !== undefined
  );
}

/** Undefined when `text` is not JSON. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Reads a form, or a query without its `?`. Throws `MalformedBody`, or a `RangeError` for one over the limits. */
export function parseForm(text: string, contentType?: string): TextFields {
  const fields = text === "" ? {} : readForm(text, contentType);
  if (fields === undefined) throw new RangeError(`Too large: the limit is ${FORM_LIMIT}`);
  if (typeof fields === "string") throw notForm(fields);
  return fields;
}

export const BODY_TOO_COSTLY = "The body takes more CPU time or memory to read than this handler has";
export const NOT_TEXT = "it is not text in UTF-8 or UTF-16";

export function notForm(fault: string): MalformedBody {
  return new MalformedBody(`The form or query is not valid: ${fault}`);
}

export function notJson(fault = "too complex"): MalformedBody {
  return new MalformedBody(`The body is not valid JSON: ${fault}`);
}

/**
 * Parsed JSON, a record for a form, a string for text, bytes otherwise, and null when empty. JSON sent as a form or
 * with no type, as `curl -d` does, is parsed too. Throws `MalformedBody` for JSON that does not parse. A request's
 * JSON is checked first, so that the engine meets none that is too deep or too costly.
 */
export function decodeBody(payload: Payload, contentType: string | undefined, isRequest = false): AnyBody {
  if (payload.length === 0) return null;
  const kind = mediaKind(contentType);
  if (kind === "bytes") return toBytes(payload);
  const text = typeof payload === "string" ? payload : readText(payload, contentType);
  if (text === undefined) {
    if (kind === "json") throw notJson(NOT_TEXT);
    return payload;
  }
  if (kind === "text") return text;
  // `curl -d` declares everything a form, but a form's encoder would have escaped an opening bracket.
  if (kind !== "json" && !opensJson(text)) return kind === "form" ? parseForm(text, contentType) : toBytes(payload);
  const read = isRequest && text.length > MAX_JSON_DEPTH ? readJson(text) : { value: parseJson(text) };
  if (typeof read !== "string" && read.value !== undefined) return read.value;
  if (kind === "undeclared") return toBytes(payload);
  throw notJson(typeof read === "string" ? read : findJsonFault(text));
}

/** As `decodeBody`, but malformed JSON is given as its text, or failing that as its bytes. */
export function decodeBodyLeniently(payload: Payload, contentType: string | undefined): AnyBody {
  try {
    return decodeBody(payload, contentType);
  } catch (thrown) {
    if (!(thrown instanceof MalformedBody)) throw thrown;
    return typeof payload === "string" ? payload : (readText(payload, contentType) ?? payload);
  }
}

function formatForm(fields: object): string {
  const pairs: [string, string][] = [];
  for (const [name, values] of Object.entries(fields)) {
    for (const value of [values].flat()) if (value !== undefined) pairs.push([name, String(value)]);
  }
  return formatPairs(pairs);
}

function isSearchParams(body: unknown): body is URLSearchParams {
  return (body as Record<symbol, unknown>)[Symbol.toStringTag] === "URLSearchParams";
}

/** The `Content-Type` that a body gets when its sender names none. */
export function defaultType(body: unknown): string {
  if (typeof body === "string") return TEXT_TYPE;
  if (isBinary(body)) return BYTES_TYPE;
  return isSearchParams(body) ? "application/x-www-form-urlencoded" : JSON_TYPE;
}

function isPromise(value: unknown): boolean {
  return typeof (value as Partial<Promise<unknown>> | null | undefined)?.then === "function";
}

/** JSON writes a promise as `{}`, which would hide a forgotten `await`. Looks one level down, which is cheap. */
function refusePromises(body: object): void {
  if (isPromise(body)) throw new TypeError("The body is a promise: await it first");
  const member = Object.entries(body).find(([, value]) => isPromise(value));
  if (member) throw new TypeError(`The body's member ${JSON.stringify(member[0])} is a promise: await it first`);
}

/** Throws a `TypeError` for what JSON cannot hold, such as a cycle. */
export function encodeBody(body: unknown, contentType: string | undefined): Payload {
  if (body === undefined) return "";
  const kind = mediaKind(contentType);
  if (body === null) return kind === "json" ? "null" : "";
  if (typeof body === "string") {
    // Under a JSON type, a string is usually what `JSON.stringify` gave, and must not be quoted again.
    const isSerialised = kind !== "json" || body === "" || opensJson(body) || parseJson(body) !== undefined;
    return isSerialised ? body : JSON.stringify(body);
  }
  if (body instanceof ArrayBuffer) return new Uint8Array(body);
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  const { [Symbol.toStringTag]: tag, [Symbol.asyncIterator]: iterate } = body as Record<symbol, string | undefined>;
  if (tag === "URLSearchParams") return body.toString();
  // JSON would write any of these as `{}`.
  if (iterate || (tag && /^(Blob|File|FormData|Request|Response)$/.test(tag))) {
    throw new TypeError(`A ${tag ?? "stream"} cannot be this body: use a Response, or the global fetch`);
  }
  if (kind === "form" && typeof body === "object") return formatForm(body);
  const unread = sourceIfUnread(body);
  if (unread) return unread.payload ?? (unread.read?.("content") as Payload);
  const json: string | undefined = JSON.stringify(body);
  if (json === undefined) throw new TypeError(`A ${typeof body} cannot be sent as a body`);
  if (json.includes("{}")) refusePromises(body);
  return json;
}

const OTHER_CHARSET = /(;\s*charset\s*=\s*)(?!"?utf-?8)"?[\w-]+"?/i;

/**
 * Text is always sent as UTF-8, though its `Content-Type` may come from a message in another charset. Gives the type with
 * that charset corrected, unless the text reads the same in both.
 */
function labelAsUtf8(contentType: string, text: string, body: unknown): string {
  // The escapes in a form that was given as a string are its sender's own.
  const beyondAscii = typeof body === "string" ? /[\x80-\uffff]/ : /[\x80-\uffff]|%[89A-F]/;
  const differs = beyondAscii.test(text) || (text !== "" && /utf-?16/i.test(contentType));
  return differs ? contentType.replace(OTHER_CHARSET, "$1utf-8") : contentType;
}

/** Checks the headers, adds a `Content-Type` if the body needs one, and encodes the body to match it. */
export function encodeMessage(headerRecord: HeaderRecord | undefined, body: unknown): EncodedBody {
  const given = headerRecord?.["content-type"];
  const isText = given === TEXT_TYPE && typeof body === "string";
  // Most messages are just this, and the rest costs microseconds in a guest.
  if ((isText || given === JSON_TYPE) && Object.keys(headerRecord as HeaderRecord).length === 1) {
    return { headers: [["content-type", given as string]], payload: isText ? body : encodeBody(body, JSON_TYPE) };
  }
  // What is encoded here is not compressed, though its headers may come from a request that was.
  const coding = body !== undefined && body !== null && headerRecord?.["content-encoding"];
  const isRelabelled = coding && /gzip|deflate|br/i.test(`${coding}`) && !isBinary(body);
  const headers = toHeaderList(isRelabelled ? { ...headerRecord, "content-encoding": [] } : headerRecord);
  let contentType = findHeader(headers, "content-type");
  if (contentType === undefined && body !== undefined && body !== null) {
    contentType = defaultType(body);
    headers.push(["content-type", contentType]);
  }
  const payload = encodeBody(body, contentType);
  const hasParameters = contentType !== TEXT_TYPE && contentType?.includes(";");
  if (hasParameters && typeof payload === "string" && OTHER_CHARSET.test(contentType as string)) {
    for (const header of headers) if (header[0] === "content-type") header[1] = labelAsUtf8(header[1], payload, body);
  }
  return { headers, payload };
}
