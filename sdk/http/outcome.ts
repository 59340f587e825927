/** From what a handler returned or threw to its response. */
import { toRecord } from "./headers.ts";
import { error, noContent, respond } from "./responses.ts";
import { fromStandard } from "./streaming.ts";
import { sourceIfUnread } from "./unread.ts";
import type { HttpResponse } from "./wire.ts";

/** A registered symbol, because a bundle or a test runner can hold two copies of this file. */
const RESPONSE = Symbol.for("mik.earlyResponse");

/** Thrown to end a handler with a response, from however deep. */
export class EarlyReturn extends Error {
  readonly [RESPONSE]: HttpResponse;

  constructor(response: HttpResponse) {
    super(`Returned early with status ${response.status}`);
    this[RESPONSE] = response;
  }
}

/** The response that `thrown` carries, if it is an early return. */
export function earlyResponse(thrown: unknown): HttpResponse | undefined {
  return (thrown as Partial<EarlyReturn> | null | undefined)?.[RESPONSE];
}

/** Ends the handler with a problem unless `condition` holds. */
export function guard(condition: unknown, status: number, detail?: string): asserts condition {
  if (!condition) throw new EarlyReturn(error({ status, detail }));
}

/** Gives `value` back, or ends the handler with a problem when it is null or undefined. */
export function ensure<Value>(value: Value, status: number, detail?: string): NonNullable<Value> {
  guard(value !== null && value !== undefined, status, detail);
  return value;
}

/** What `host.hook` gives is a response too, with its `source` beside the three members. */
function isHookResult({ headers, source }: { headers?: unknown; source?: unknown }): boolean {
  return headers !== undefined && (source === "tenant" || source === "default");
}

/** A numeric `status`, with nothing beside it but `headers` and `body`. So `{ status: 200, name: "x" }` is data. */
export function isResponse(value: unknown): value is Pick<HttpResponse, "status"> & Partial<HttpResponse> {
  if (typeof value !== "object" || value === null || sourceIfUnread(value)) return false;
  const { status, headers } = value as Partial<HttpResponse>;
  if (typeof status !== "number" || (headers !== undefined && typeof headers !== "object")) return false;
  // An iterator would cost a guest microseconds.
  const keys = Object.keys(value);
  for (let index = 0; index < keys.length; index++) {
    const key = keys[index];
    if (key === "status" || key === "headers" || key === "body") continue;
    if (key !== "source" || !isHookResult(value)) return false;
  }
  return true;
}

/** A response stays as it is, nothing becomes 204, and any other value is sent as JSON with `status`. */
export function toResponse(returned: unknown, status = 200): HttpResponse {
  if (returned === undefined || returned === null) return noContent();
  return isResponse(returned) ? withDefaults(returned) : respond(status, returned);
}

/** Takes whatever `isResponse` does, the web's `Response` too. */
export function withDefaults(response: Pick<HttpResponse, "status"> & Partial<HttpResponse>): HttpResponse {
  if ((response as Record<symbol, unknown>)[Symbol.toStringTag] === "Response")
    return fromStandard(response as unknown as Response);
  const headers = response.headers ?? {};
  return {
    status: response.status,
    headers: Symbol.iterator in headers ? toRecord(headers) : headers,
    body: response.body ?? null,
  };
}
