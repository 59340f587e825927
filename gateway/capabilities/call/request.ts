import type { CallQuestion } from "../../../sdk/capabilities/call.ts";
import { isCallerHeader } from "../../../sdk/http/caller.ts";
import { escapeUrl, findHeader } from "../../../sdk/http/headers.ts";
import type { Fault } from "../../core/fault.ts";
import { withoutHopByHop } from "../../core/http.ts";
import type { RequestEvent } from "../../sandbox/protocol.ts";
import { sizeOfHeaders } from "../checks.ts";

/** As much as the gateway takes from an HTTP client. */
const MAX_HEAD_BYTES = 16 * 1024;

export interface CheckedCall extends CallQuestion {
  /** Which of the job's calls it is. Its thread counts them, since they do not all reach the HTTP thread in order. */
  count: number;
}

/** The request as the callee would get it from an HTTP client. */
export function toRequest(
  { method, path, headers: sent }: CallQuestion,
  body: Uint8Array,
  maxBodyBytes: number,
): RequestEvent<Uint8Array> | Fault {
  if (body.length > maxBodyBytes) return tooLarge("body", maxBodyBytes);
  if (method.length + path.length + sizeOfHeaders(sent) > MAX_HEAD_BYTES)
    return tooLarge("path and headers", MAX_HEAD_BYTES);
  const headers = withoutHopByHop(sent).filter(([name]) => name !== "content-length" && !isCallerHeader(name));
  if (!findHeader(headers, "host")) headers.push(["host", "localhost"]);
  if (body.length > 0) headers.push(["content-length", String(body.length)]);
  return { type: "request", method, path: escapeUrl(path.startsWith("/") ? path : `/${path}`), headers, body };
}

function tooLarge(part: string, maxBytes: number): Fault {
  return { code: "PAYLOAD_TOO_LARGE", detail: `A call's ${part} may have ${maxBytes} bytes.` };
}
