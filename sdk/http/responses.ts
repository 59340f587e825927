import { isBinary } from "./body.ts";
import { escapeUrl, type HeaderRecord, isHeaderName, setOwn } from "./headers.ts";
import { BYTES_TYPE, JSON_TYPE, TEXT_TYPE } from "./media.ts";
import { statusPhrase } from "./status.ts";
import { type HttpResponse, rememberPayload } from "./wire.ts";

export interface Cookie {
  value: string;
  /** In seconds. 0 deletes the cookie. */
  maxAge?: number;
  expires?: Date;
  domain?: string;
  /** Default `/`. */
  path?: string;
  httpOnly?: boolean;
  secure?: boolean;
  sameSite?: "Strict" | "Lax" | "None";
}

/** A `Set-Cookie` value. The cookie's own value is percent-encoded, so it may be any text. */
function formatCookie(name: string, cookie: string | Cookie): string {
  if (!isHeaderName(name)) throw new TypeError(`${JSON.stringify(name)} is not a valid cookie name`);
  const options: Cookie = typeof cookie === "string" ? { value: cookie } : cookie;
  const parts = [`${name}=${encodeURIComponent(options.value)}`, `Path=${options.path ?? "/"}`];
  if (options.domain) parts.push(`Domain=${options.domain}`);
  if (options.maxAge !== undefined) parts.push(`Max-Age=${Math.floor(options.maxAge)}`);
  if (options.expires) parts.push(`Expires=${options.expires.toUTCString()}`);
  if (options.httpOnly) parts.push("HttpOnly");
  if (options.secure) parts.push("Secure");
  if (options.sameSite) parts.push(`SameSite=${options.sameSite}`);
  if (parts.some((part) => part.includes(";"))) throw new TypeError(`An attribute of cookie "${name}" holds a ";"`);
  return parts.join("; ");
}

/** The last, optional argument of every response helper. */
export interface Extras {
  headers?: HeaderRecord;
  cookies?: Record<string, string | Cookie>;
}

/** An RFC 7807 problem document. */
export interface Problem {
  type: string;
  title: string;
  status: number;
  detail?: string;
  instance?: string;
  [member: string]: unknown;
}

export interface ProblemOptions {
  status: number;
  /** Default: the status phrase. */
  title?: string;
  detail?: string;
  /** Default `about:blank`. */
  type?: string;
  instance?: string;
  /** Further members. They cannot replace the ones above. */
  meta?: Record<string, unknown>;
}

function build<Body>(status: number, headers: HeaderRecord, body: Body, extras?: Extras): HttpResponse<Body> {
  if (extras) {
    for (const [name, value] of Object.entries(extras.headers ?? {})) setOwn(headers, name.toLowerCase(), value);
    const cookies = Object.entries(extras.cookies ?? {}).map(([name, cookie]) => formatCookie(name, cookie));
    if (cookies.length > 0) headers["set-cookie"] = [headers["set-cookie"] ?? [], cookies].flat();
  }
  return { status, headers, body };
}

/** Any status, with `body` as JSON. Bytes are sent as they are, and so is a string whose type `extras` names. */
export function respond<Body = null>(status: number, body?: Body, extras?: Extras): HttpResponse<Body> {
  if (body === undefined) return build(status, {}, null as Body, extras);
  const response = build(status, { "content-type": isBinary(body) ? BYTES_TYPE : JSON_TYPE }, body, extras);
  if (typeof body === "string" && !Object.keys(extras?.headers ?? {}).some((name) => /^content-type$/i.test(name))) {
    rememberPayload(response, JSON.stringify(body), JSON_TYPE);
  }
  return response;
}

/** 200, with `body` as JSON. */
export function ok<Body = null>(body?: Body, extras?: Extras): HttpResponse<Body> {
  return respond(200, body, extras);
}

function withLocation<Body>(url: string, response: HttpResponse<Body>): HttpResponse<Body> {
  response.headers.location = escapeUrl(String(url));
  return response;
}

/** 201, with a `Location`. */
export function created<Body = null>(location: string, body?: Body, extras?: Extras): HttpResponse<Body> {
  return withLocation(location, respond(201, body, extras));
}

/** 202. */
export function accepted<Body = null>(body?: Body, extras?: Extras): HttpResponse<Body> {
  return respond(202, body, extras);
}

/** 204. */
export function noContent(extras?: Extras): HttpResponse<null> {
  return build(204, {}, null, extras);
}

export function redirect(url: string, status = 302, extras?: Extras): HttpResponse<null> {
  return withLocation(url, build(status, {}, null, extras));
}

/** Plain text. */
export function text(body: string, status = 200, extras?: Extras): HttpResponse<string> {
  return build(status, { "content-type": TEXT_TYPE }, body, extras);
}

/** A problem document. */
export function error(options: ProblemOptions, extras?: Extras): HttpResponse<Problem> {
  const { status = 500, title = statusPhrase(status), type = "about:blank", detail, instance, meta } = options;
  const problem: Problem = { type, title, status };
  if (detail !== undefined) problem.detail = detail;
  if (instance !== undefined) problem.instance = instance;
  // The first spread puts the standard members first, and the last keeps their values.
  const body = meta ? { ...problem, ...meta, ...problem } : problem;
  return build(status, { "content-type": "application/problem+json" }, body, extras);
}

/** A 400 problem. */
export function badRequest(detail?: string, extras?: Extras): HttpResponse<Problem> {
  return error({ status: 400, detail }, extras);
}

/** A 401 problem. */
export function unauthorized(detail?: string, extras?: Extras): HttpResponse<Problem> {
  return error({ status: 401, detail }, extras);
}

/** A 403 problem. */
export function forbidden(detail?: string, extras?: Extras): HttpResponse<Problem> {
  return error({ status: 403, detail }, extras);
}

/** A 404 problem. */
export function notFound(detail?: string, extras?: Extras): HttpResponse<Problem> {
  return error({ status: 404, detail }, extras);
}

/** A 409 problem. */
export function conflict(detail?: string, extras?: Extras): HttpResponse<Problem> {
  return error({ status: 409, detail }, extras);
}
