import { FAULTS, type Fault, statusOf } from "./fault.ts";
import type { GuestResponse } from "./http.ts";

const encoder = new TextEncoder();

export interface Occurrence {
  /** The path that was asked for. */
  instance: string;
  requestId: string;
  /** Adds the fault's cause as `stack`, for development. */
  showCause?: boolean;
}

export function jsonResponse(status: number, value: unknown, type = "application/json"): GuestResponse<Uint8Array> {
  return { status, headers: [["content-type", type]], body: encoder.encode(JSON.stringify(value)) };
}

/** A fault as an RFC 7807 document. */
export function problemResponse(
  fault: Fault,
  { instance, requestId, showCause }: Occurrence,
): GuestResponse<Uint8Array> {
  const { code, detail } = fault;
  const status = statusOf(fault);
  const problem = {
    type: `urn:mik:error:${code.toLowerCase().replaceAll("_", "-")}`,
    title: FAULTS[code].title,
    status,
    detail,
    instance,
    code,
    requestId,
    ...fault.members,
    stack: showCause ? fault.cause : undefined,
  };
  const response = jsonResponse(status, problem, "application/problem+json");
  if (fault.retryAfterSecs !== undefined) response.headers.push(["retry-after", String(fault.retryAfterSecs)]);
  response.headers.push(...(fault.headers ?? []));
  return response;
}
