import { encodeMessage, type Payload } from "../http/body.ts";
import { escapeUrl } from "../http/url.ts";
import type { CallHead } from "./bridge.ts";
import type { CallOptions } from "./types.ts";

const METHOD = /^[A-Z]+$/;

/** A `host.call` as it travels. Throws a `TypeError` for arguments that make no request. */
export function encodeCall(module: string, options: CallOptions = {}): { head: CallHead; payload: Payload } {
  const { method = "GET", path = "/", timeoutMs } = options;
  if (typeof module !== "string") throw new TypeError("host.call takes the name of a module");
  if (typeof path !== "string") throw new TypeError("A call's path must be a string");
  const upperMethod = String(method).toUpperCase();
  if (!METHOD.test(upperMethod)) throw new TypeError(`${JSON.stringify(method)} is not an HTTP method`);
  if (timeoutMs !== undefined && !(Number.isFinite(timeoutMs) && timeoutMs > 0)) {
    throw new TypeError("A call's timeoutMs must be a number above 0");
  }
  const { headers, payload } = encodeMessage(options.headers, options.body);
  return { head: { module, method: upperMethod, path: escapeUrl(path), headers, timeoutMs }, payload };
}
