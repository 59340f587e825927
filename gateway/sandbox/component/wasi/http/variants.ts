/** Converts methods and errors to and from the variants of `wasi:http/types`. */
import type { ErrorCode, Method } from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import type { StreamFailure } from "../io.ts";

const STANDARD = new Set(["GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"]);

export function toMethod(name: string): Method {
  return STANDARD.has(name) ? ({ tag: name.toLowerCase() } as Method) : { tag: "other", val: name };
}

export function methodName(method: Method): string {
  return method.tag === "other" ? method.val : method.tag.toUpperCase();
}

/** These cases carry a record, all of whose fields are optional. */
const WITH_RECORD = new Set([
  "DNS-error",
  "TLS-alert-received",
  "HTTP-request-trailer-size",
  "HTTP-response-header-size",
  "HTTP-response-trailer-size",
]);

export function toErrorCode({ errorCode: tag, message, sizeBytes }: StreamFailure): ErrorCode {
  if (tag === "internal-error") return { tag, val: message };
  if (WITH_RECORD.has(tag)) return { tag, val: {} } as ErrorCode;
  return { tag, val: sizeBytes === undefined ? undefined : BigInt(sizeBytes) } as ErrorCode;
}
