import type { ErrorCode } from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import type { StreamFailure } from "../io/error.ts";

export type { ErrorCode };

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
