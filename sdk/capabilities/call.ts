import { encodeMessage, type Payload } from "../http/body.ts";
import type { CallHead } from "../runtime/bridge.ts";
import type { CallOptions } from "../runtime/types.ts";

const METHOD = /^[A-Z]+$/;

function toMethod(method: string): string {
  if (method === "GET" || method === "POST") return method;
  const upper = String(method).toUpperCase();
  if (!METHOD.test(upper)) throw new TypeError(`${JSON.stringify(method)} is not an HTTP method`);
  return upper;
}

/** A `host.call` as it travels. Throws a `TypeError` for arguments that make no request. */
export function encodeCall(module: string, options: CallOptions = {}): { head: CallHead; payload: Payload } {
  const { method = "GET", path = "/", timeoutMs } = options;
  if (typeof module !== "string") throw new TypeError("host.call takes the name of a module");
  if (typeof path !== "string") throw new TypeError("A call's path must be a string");
  if (timeoutMs !== undefined && !(Number.isFinite(timeoutMs) && timeoutMs > 0)) {
    throw new TypeError("A call's timeoutMs must be a number above 0");
  }
  const { headers, payload } = encodeMessage(options.headers, options.body);
  return { head: { module, method: toMethod(method), path: path, headers, timeoutMs }, payload };
}
