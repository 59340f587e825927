import { type AnyBody, decodeBody, MalformedBody, type Message, parseForm, toBytes } from "../http/body.ts";
import { findHeader } from "../http/headers.ts";
import { JSON_TYPE, mediaKind, readText } from "../http/media.ts";
import { EarlyReturn, ensure, guard } from "../http/outcome.ts";
import { badRequest } from "../http/responses.ts";
import { preferredType } from "./accepts.ts";
import type { Context } from "./context.ts";
import { type FormFields, parseMultipart } from "./multipart.ts";
import { unsupportedType } from "./schema/validator.ts";
import { joinHeaders } from "./script-request.ts";

/** A request as it travels. */
export interface WireRequest extends Message {
  method: string;
  /** With the query. */
  path: string;
}

export type Query = Record<string, string | string[]>;

const UNREAD = Symbol("unread");

function orRefuse<Value>(read: () => Value): Value {
  try {
    return read();
  } catch (thrown) {
    // From `URLSearchParams`, for a form over its limits.
    guard(!(thrown instanceof RangeError), 413, (thrown as Error).message);
    throw thrown instanceof MalformedBody ? new EarlyReturn(badRequest(thrown.message)) : thrown;
  }
}

/** Nothing is parsed until it is asked for. A body that cannot be read ends the handler with a 4xx problem. */
export class Request<Params = Record<string, string>, ParsedQuery = Query, Body = AnyBody> {
  readonly method: string;
  /** What follows the module's name in the URL, without the query, and not decoded. */
  readonly path: string;
  params: Params;
  readonly #wire: WireRequest;
  readonly #search: string;
  readonly #ctx: Context;
  #query: ParsedQuery | typeof UNREAD = UNREAD;
  #body: Body | typeof UNREAD = UNREAD;
  #headers: Record<string, string> | undefined;

  constructor(wire: WireRequest, ctx: Context) {
    const mark = wire.path.indexOf("?");
    this.method = wire.method;
    this.path = (mark < 0 ? wire.path : wire.path.slice(0, mark)) || "/";
    this.params = {} as Params;
    this.#search = mark < 0 ? "" : wire.path.slice(mark + 1);
    this.#wire = wire;
    this.#ctx = ctx;
  }

  /** What the route's schema gave. Without one, text, with an array for a repeated name. */
  get query(): ParsedQuery {
    if (this.#query === UNREAD) this.#query = parseForm(this.#search) as ParsedQuery;
    return this.#query;
  }

  set query(query: ParsedQuery) {
    this.#query = query;
  }

  /** What the route's schema gave. Without one, parsed JSON, a form's fields, text or bytes, and null when empty. */
  get body(): Body {
    if (this.#body === UNREAD) this.#body = this.#decode(this.contentType) as Body;
    return this.#body;
  }

  set body(body: Body) {
    this.#body = body;
  }

  /** Names are in lower case, and a repeated header's values are joined. */
  get headers(): Record<string, string> {
    this.#headers ??= joinHeaders(this.#wire.headers);
    return this.#headers;
  }

  get contentType(): string | undefined {
    return this.header("content-type");
  }

  get clientIp(): string {
    return this.#ctx.clientIp;
  }

  /** The trace id of a W3C `traceparent` header. */
  get traceId(): string | undefined {
    return /^[\da-f]{2}-(?!0{32})([\da-f]{32})-[\da-f]{16}-[\da-f]{2}/.exec(this.header("traceparent") ?? "")?.[1];
  }

  /** The first value. */
  header(name: string): string | undefined {
    return findHeader(this.#wire.headers, name.toLowerCase());
  }

  headerAll(name: string): string[] {
    return this.#wire.headers.filter((header) => header[0] === name.toLowerCase()).map((header) => header[1]);
  }

  /** Every value of a query parameter, as text, whatever the route's schema made of it. */
  queryAll(name: string): string[] {
    return new URLSearchParams(`?${this.#search}`).getAll(name);
  }

  /** Decoded as the response helpers encode it. */
  cookie(name: string): string | undefined {
    const pairs = this.headerAll("cookie").flatMap((header) => header.split(";").map((pair) => pair.trim()));
    const value = pairs.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1);
    try {
      return value && decodeURIComponent(value);
    } catch {
      // Set by something else, which did not percent-encode it.
      return value;
    }
  }

  /** The one of `types` that the caller prefers. Each is a media type, or `json`, `html` or `text`. */
  accepts<Type extends string>(...types: Type[]): Type | undefined {
    return preferredType(this.headerAll("accept").join(","), types);
  }

  isJson(): boolean {
    return mediaKind(this.contentType) === "json";
  }

  /** Whether the body is a URL-encoded form. */
  isForm(): boolean {
    return mediaKind(this.contentType) === "form";
  }

  isMultipart(): boolean {
    return /^multipart\/form-data\s*(;|$)/i.test(this.contentType ?? "");
  }

  isHtml(): boolean {
    return /^text\/html\s*(;|$)/i.test(this.contentType ?? "");
  }

  bytes(): Uint8Array {
    return toBytes(this.#wire.payload);
  }

  text(): string {
    return ensure(readText(this.bytes(), this.contentType), 400, "The body is not text in UTF-8 or its own charset");
  }

  /** The body as JSON, whatever its content type. */
  json<Value = AnyBody>(): Value {
    guard(this.#wire.payload.length > 0, 400, "The body is empty, but JSON is expected");
    return this.#decode(this.isJson() ? this.contentType : JSON_TYPE) as Value;
  }

  /** The fields of a URL-encoded or multipart form. */
  form(): FormFields {
    if (this.isForm()) return orRefuse(() => parseForm(this.text()));
    if (!this.isMultipart()) throw new EarlyReturn(unsupportedType(this.contentType));
    return orRefuse(() => parseMultipart(this.bytes(), this.contentType ?? ""));
  }

  #decode(contentType: string | undefined): unknown {
    const { payload } = this.#wire;
    if (payload.length === 0) return null;
    const kind = mediaKind(contentType);
    if (kind === "bytes" && this.isMultipart()) return this.form();
    // A form or an untyped body may turn out to be JSON too.
    if (kind !== "bytes" && kind !== "text" && payload.length > this.#ctx.maxJsonBytes) {
      guard(kind === "undeclared", 413, `The body is over the limit of ${this.#ctx.maxJsonBytes} bytes for parsing`);
      return this.bytes();
    }
    return orRefuse(() => decodeBody(payload, contentType));
  }
}
