import { type AnyBody, MalformedBody, parseForm } from "../http/body.ts";
import { isMultipart, JSON_TYPE, mediaKind, readText } from "../http/media.ts";
import { EarlyReturn, ensure, guard } from "../http/outcome.ts";
import { findCookie, findPreferred } from "../http/parsers.ts";
import { badRequest } from "../http/responses.ts";
import { whileReading } from "../http/unread.ts";
import type { Eventually } from "../runtime/eventually.ts";
import { type FormFields, parseMultipart } from "./multipart.ts";
import {
  bytesOf,
  decodedBody,
  type ParsedRequest,
  payloadOf,
  type Query,
  type RequestBody,
  type RequestFields,
} from "./parsed-request.ts";
import { streamBody } from "./request-stream.ts";
import { type Checked, unsupportedType, type Validator } from "./schema/validator.ts";

/** What each `req` was made from. It is kept beside them, so that a script's stays plain data. */
export const sources = new WeakMap<object, ParsedRequest>();

function sourceOf(req: object): ParsedRequest {
  return sources.get(req) as ParsedRequest;
}

/** Ends the handler with a 4xx if `read` cannot make sense of its input, which may be `body`. */
export function orRefuse<Value>(read: () => Value, body?: RequestBody): Value {
  try {
    return whileReading(body, read);
  } catch (thrown) {
    // For a form over its limits.
    guard(!(thrown instanceof RangeError), 413, (thrown as Error).message);
    throw thrown instanceof MalformedBody ? new EarlyReturn(badRequest(thrown.message)) : thrown;
  }
}

function decode(body: RequestBody | undefined, contentType: string | undefined): unknown {
  if (!body) return null;
  const kind = mediaKind(contentType);
  if (kind === "bytes") return bytesOf(body);
  // A form or an untyped body may turn out to be JSON too.
  if (kind !== "text" && body.sizeBytes > body.maxJsonBytes) {
    guard(kind === "undeclared", 413, `The body is over the limit of ${body.maxJsonBytes} bytes for parsing`);
    return bytesOf(body);
  }
  return orRefuse(() => decodedBody(body, contentType), body);
}

/** Gives `req` an ordinary member of a getter's name. */
function shadow(req: object, name: string, value: unknown): void {
  Object.defineProperty(req, name, { value, enumerable: true, writable: true, configurable: true });
}

/** A body that cannot be read ends the handler with a 4xx problem. */
export class RequestReader {
  get contentType(): string | undefined {
    const { body, hasReadHeaders } = sourceOf(this);
    return body && hasReadHeaders?.() === false ? body.contentType : this.header("content-type");
  }

  set contentType(value: string | undefined) {
    shadow(this, "contentType", value);
  }

  /** The trace id of a W3C `traceparent` header. */
  get traceId(): string | undefined {
    return /^[\da-f]{2}-(?!0{32})([\da-f]{32})-[\da-f]{16}-[\da-f]{2}/.exec(this.header("traceparent") ?? "")?.[1];
  }

  set traceId(value: string | undefined) {
    shadow(this, "traceId", value);
  }

  /** The first value. */
  header(name: string): string | undefined {
    return this.headerAll(name)[0];
  }

  headerAll(name: string): string[] {
    const source = sourceOf(this);
    const joined = source.fields.headers;
    const headers = source.grouped ?? joined;
    const lower = name.toLowerCase();
    if (!Object.hasOwn(headers, lower)) return [];
    const values = headers[lower] as string | string[];
    return typeof values === "string" ? [values] : [...values];
  }

  /** Every value of a query parameter, as text, whatever a schema made of it. */
  queryAll(name: string): string[] {
    const { search } = sourceOf(this);
    const fields = search ? orRefuse(() => parseForm(`?${search}`)) : {};
    return Object.hasOwn(fields, name) ? ([] as string[]).concat(fields[name] as string | string[]) : [];
  }

  /** Decoded as the response helpers encode it. */
  cookie(name: string): string | undefined {
    const header = this.headerAll("cookie").join(";");
    const value = header ? findCookie(header, String(name)) : undefined;
    try {
      return value && decodeURIComponent(value);
    } catch {
      // Set by something else, which did not percent-encode it.
      return value;
    }
  }

  /** The one of `types` that the caller prefers. Each is a media type, or `json`, `html` or `text`. */
  accepts<Type extends string>(...types: Type[]): Type | undefined {
    return types[findPreferred(this.headerAll("accept").join(","), types)];
  }

  isJson(): boolean {
    return mediaKind(this.contentType) === "json";
  }

  /** Whether the body is a URL-encoded form. */
  isForm(): boolean {
    return mediaKind(this.contentType) === "form";
  }

  isMultipart(): boolean {
    return isMultipart(this.contentType);
  }

  isHtml(): boolean {
    return /^text\/html\s*(;|$)/i.test(this.contentType ?? "");
  }

  /** Exactly as it was sent. */
  bytes(): Uint8Array<ArrayBuffer> {
    return bytesOf(sourceOf(this).body) as Uint8Array<ArrayBuffer>;
  }

  /** The same bytes, in parts of 64 KB. */
  stream(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return streamBody(sourceOf(this).body);
  }

  text(): string {
    const payload = payloadOf(sourceOf(this).body);
    if (typeof payload === "string") return payload;
    return ensure(readText(payload, this.contentType), 400, "The body is not text in UTF-8 or its own charset");
  }

  /** The body as JSON, whatever its content type. */
  json<Value = AnyBody>(): Value {
    const body = ensure(sourceOf(this).body, 400, "The body is empty, but JSON is expected");
    return decode(body, this.isJson() ? this.contentType : JSON_TYPE) as Value;
  }

  /** The fields of a URL-encoded or multipart form. */
  form(): FormFields {
    const { body } = sourceOf(this);
    if (this.isForm()) return orRefuse(() => parseForm(this.text(), this.contentType), body);
    if (!this.isMultipart()) throw new EarlyReturn(unsupportedType(this.contentType));
    return orRefuse(() => parseMultipart(this.bytes(), this.contentType ?? ""), body);
  }
}

const UNREAD = Symbol("unread");

/** A route's `req`. Its body is not parsed until it is asked for. */
export class Request<Params = Record<string, string>, ParsedQuery = Query, Body = AnyBody> extends RequestReader {
  readonly method: string;
  /** What follows the guest's name in the URL, without the query, and not decoded. */
  readonly path: string;
  params: Params;
  readonly #fields: RequestFields;
  #body: Body | typeof UNREAD = UNREAD;

  constructor(source: ParsedRequest) {
    super();
    this.method = source.fields.method;
    this.path = source.fields.path;
    this.params = { ...source.fields.params } as Params;
    this.#fields = source.fields;
    sources.set(this, source);
  }

  /** Checks `req` with a route's validator, which may refuse a body that nothing has read or replaced, unread. */
  static validate(req: Request, validate: Validator): Eventually<Checked> {
    const { body } = sourceOf(req);
    const unread = req.#body === UNREAD ? body : undefined;
    return body?.whileReading ? body.whileReading(() => validate(req, unread)) : validate(req, unread);
  }

  /** `params`, over those of the gateway's route that `req` came by. */
  static setParams(req: Request, params: Request["params"]): void {
    const outer = req.#fields.params;
    req.params = outer ? { ...outer, ...params } : params;
  }

  /** What the route's schema gave. Without one, text, with an array for a repeated name. */
  get query(): ParsedQuery {
    return this.#fields.query as ParsedQuery;
  }

  set query(query: ParsedQuery) {
    this.#fields.query = query as Query;
  }

  /** What the route's schema gave. Without one, parsed JSON, a form's fields, text or bytes, and null when empty. */
  get body(): Body {
    if (this.#body !== UNREAD) return this.#body;
    const { body } = sourceOf(this);
    const contentType = body && this.contentType;
    const isMultipart = contentType !== JSON_TYPE && body && this.isMultipart();
    this.#body = (isMultipart ? this.form() : decode(body, contentType)) as Body;
    return this.#body;
  }

  set body(body: Body) {
    this.#body = body;
  }

  /** Names are in lower case, and a repeated header's values are joined. */
  get headers(): Record<string, string> {
    return this.#fields.headers;
  }

  get clientIp(): string {
    return this.#fields.clientIp;
  }
}
