import { API_ROOT, ApiError } from "../api/client.ts";
import { keepingToken } from "../api/session.ts";
import type { TenantToken } from "../api/types.ts";

export const MAX_BODY_BYTES = 1024 * 1024;
const TIMEOUT_MS = 60_000;
/** How long a stream of events is read, since it has no end to wait for. */
export const EVENTS_MS = 2000;
const MIN_DISTINCTIVE_CHARS = 8;
const GATEWAY_ROOT = new URL("..", API_ROOT);

export interface Draft {
  method: string;
  /** From the gateway's root, with the query. */
  path: string;
  /** One `Name: value` a line. */
  headers: string;
  body: string;
}

export interface Received {
  /** Undefined for a redirect, of which a browser tells a page nothing. */
  status: number | undefined;
  headers: Headers;
  bytes: Uint8Array;
  /** The body was longer than what was read of it, or broke off. */
  isPartial: boolean;
  /** It is a stream of events that was still open after `EVENTS_MS`. */
  wasLeftOpen: boolean;
  atMs: number;
  ms: number;
}

export function refuse(detail: string): never {
  throw new ApiError({ status: 400, detail });
}

function parseHeaders(text: string): Headers {
  const headers = new Headers();
  for (const line of text.split("\n").filter((each) => each.trim() !== "")) {
    const [, name, value = ""] = /^([\w!#$%&'*+.^`|~-]+):([\t\x20-\x7e\xa0-\xff]*)$/.exec(line.trim()) ?? [];
    headers.append(name ?? refuse(`Write each header as "Name: value", in Latin letters. This is not: ${line}`), value);
  }
  const { headers: allowed } = new Request(GATEWAY_ROOT, { headers });
  for (const [name] of headers) if (!allowed.has(name)) refuse(`A browser does not let a page set the header ${name}.`);
  return headers;
}

/** `path` is from the gateway's root. */
export function urlAt(path: string): URL {
  if (!path.startsWith("/")) refuse("The path must start with /.");
  return new URL(`.${path}`, GATEWAY_ROOT);
}

/** The reverse of `urlAt`, without the query: the path as the gateway sees it behind a proxy's prefix. */
export function pathOf({ pathname }: URL): string {
  return pathname.slice(GATEWAY_ROOT.pathname.length - 1);
}

/** Refuses a `text` that holds the session's token. A very short one, such as `dev`, counts only as a credential. */
export function keepTokenOut(what: string, text: string, token: string): void {
  const forms = token.length < MIN_DISTINCTIVE_CHARS ? [`Bearer ${token}`] : [token, encodeURIComponent(token)];
  if (!forms.some((form) => text.includes(form))) return;
  refuse(`This ${what} holds your management token, which a module or script must never get. It was not sent.`);
}

async function readBody({ body, headers }: Response): Promise<Pick<Received, "bytes" | "isPartial" | "wasLeftOpen">> {
  const signal = headers.get("content-type")?.includes("text/event-stream")
    ? AbortSignal.timeout(EVENTS_MS)
    : undefined;
  const bytes = new Uint8Array(MAX_BODY_BYTES);
  let length = 0;
  const sink = new WritableStream<Uint8Array>({
    write(chunk): void {
      const part = chunk.subarray(0, MAX_BODY_BYTES - length);
      bytes.set(part, length);
      length += part.length;
      if (part.length < chunk.length) throw new RangeError("The body is too long to show");
    },
  });
  const [piped] = await Promise.allSettled([body?.pipeTo(sink, { signal })]);
  const isPartial = piped.status === "rejected";
  return { bytes: bytes.slice(0, length), isPartial, wasLeftOpen: isPartial && signal?.aborted === true };
}

/** The token in the management API's answer to creating a tenant, or to replacing its token. */
function tokenIn({ status, bytes, isPartial }: Received): TenantToken | undefined {
  return (status === 200 || status === 201) && !isPartial ? JSON.parse(new TextDecoder().decode(bytes)) : undefined;
}

/**
 * The session's token goes only with a call that was picked from the management API's own document, and only if the
 * resolved URL is still within that API. So a guest's document can neither obtain the token nor spend it.
 */
export async function send(draft: Draft, token: string, isManagement: boolean): Promise<Received> {
  const url = urlAt(draft.path);
  const headers = parseHeaders(draft.headers);
  const staysWithin = url.pathname.startsWith(API_ROOT.pathname) && !/%2f|%5c/i.test(url.pathname);
  if (isManagement && staysWithin) headers.set("authorization", `Bearer ${token}`);
  else keepTokenOut("request", `${draft.path}\n${draft.headers}\n${draft.body}`, token);

  const givesToken = draft.method === "POST" && /^\/_mik\/tenants(\/[^/]+\/token)?\/?$/.test(pathOf(url));
  const call = (): Promise<Received> => exchange(url, headers, draft);
  return givesToken && isManagement ? keepingToken(call, tokenIn) : call();
}

async function exchange(url: URL, headers: Headers, { method, body }: Draft): Promise<Received> {
  // A browser would call it plain text, and a script would then get a string.
  if (!headers.has("content-type") && /^\s*[[{]/.test(body)) headers.set("content-type", "application/json");
  const startedAt = performance.now();
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(url, {
    method,
    headers,
    body: body || undefined,
    redirect: "manual",
    cache: "no-store",
    signal,
  }).catch(() =>
    refuse(signal.aborted ? "No answer came within a minute." : "No answer came. Check that the gateway is running."),
  );
  const read = await readBody(response);
  return {
    ...read,
    status: response.status || undefined,
    headers: response.headers,
    atMs: Date.now(),
    ms: performance.now() - startedAt,
  };
}
