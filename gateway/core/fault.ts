import type { GuestFault } from "../../sdk/runtime/channel.ts";

/** Every error that the gateway can answer with, and its usual HTTP form. */
export const FAULTS = {
  BAD_REQUEST: { status: 400, title: "Bad Request" },
  UNAUTHORIZED: { status: 401, title: "Unauthorized" },
  FORBIDDEN: { status: 403, title: "Forbidden" },
  NOT_FOUND: { status: 404, title: "Not Found" },
  MODULE_NOT_FOUND: { status: 404, title: "Module Not Found" },
  SCRIPT_NOT_FOUND: { status: 404, title: "Script Not Found" },
  METHOD_NOT_ALLOWED: { status: 405, title: "Method Not Allowed" },
  REQUEST_TIMEOUT: { status: 408, title: "Request Timeout" },
  CONFLICT: { status: 409, title: "Conflict" },
  PRECONDITION_FAILED: { status: 412, title: "Precondition Failed" },
  PAYLOAD_TOO_LARGE: { status: 413, title: "Payload Too Large" },
  INVALID_SCRIPT: { status: 422, title: "Invalid Script" },
  RATE_LIMITED: { status: 429, title: "Rate Limited" },
  QUOTA_EXCEEDED: { status: 429, title: "Quota Exceeded" },
  /** Seen in logs only: the caller has gone. */
  CANCELLED: { status: 499, title: "Cancelled" },
  SCRIPT_ERROR: { status: 500, title: "Script Error" },
  INTERNAL_ERROR: { status: 500, title: "Internal Error" },
  HANDLER_ERROR: { status: 502, title: "Handler Error" },
  CIRCUIT_OPEN: { status: 503, title: "Circuit Open" },
  UNAVAILABLE: { status: 503, title: "Service Unavailable" },
  TIMEOUT: { status: 504, title: "Timeout" },
} as const;

export type FaultCode = keyof typeof FAULTS;

/**
 * Why a request got no answer from its guest. Faults are returned, never thrown (what is thrown is a bug in the
 * gateway), and are plain data, so they cross threads.
 */
export interface Fault extends GuestFault<FaultCode> {
  /** Shown to the caller: never a stack, a file path or a guest's own text. */
  detail: string;
  /** Replaces the code's usual status. */
  status?: number;
  retryAfterSecs?: number;
  /** Further response headers, such as `WWW-Authenticate`. */
  headers?: [name: string, value: string][];
  /** Further members of the problem document, such as `line` and `column`. */
  members?: Record<string, unknown>;
  /** The limit that stopped the guest. */
  limit?: "cpu" | "deadline" | "memory";
  /** It was the answer to something that the guest asked for, and the guest did not catch it. */
  relayed?: true;
  /** For the log only: the guest's exception text, and its stack before source maps are applied. */
  cause?: string;
}

export function isFault<T extends object>(value: T | Fault): value is Fault {
  return "code" in value && "detail" in value;
}

export function statusOf(fault: Fault): number {
  return fault.status ?? FAULTS[fault.code].status;
}

/** The gateway has no room for the work at present. */
export function overloaded(detail: string): Fault {
  return { code: "RATE_LIMITED", status: 503, detail, retryAfterSecs: 1 };
}

/** Whether it is what `overloaded` gives, or a capability's refusal for the same reason. */
export function isOverload(fault: GuestFault): boolean {
  return (fault as Fault).status === 503;
}

export const SHUTTING_DOWN: Fault = overloaded("The gateway is shutting down.");

export const CANCELLED: Fault = { code: "CANCELLED", detail: "The caller no longer waits for an answer." };

export const PAST_DEADLINE: Fault = {
  code: "TIMEOUT",
  detail: "No answer came within the time limit.",
  limit: "deadline",
};

/** The code for a failure of the guest's own. */
export function guestErrorCode(kind: "module" | "script"): FaultCode {
  return kind === "module" ? "HANDLER_ERROR" : "SCRIPT_ERROR";
}

/** A handler threw. `cause` is the guest's own text. */
export function scriptError(cause: string): Fault {
  return { code: "SCRIPT_ERROR", detail: "The script failed.", cause: cause.slice(0, 20_000) };
}

/** A bug in the gateway, as the caller sees it. */
export function internalError(bug: unknown): Fault {
  const cause = bug instanceof Error ? bug.stack : String(bug);
  return { code: "INTERNAL_ERROR", detail: "The gateway failed. Its log has the cause.", cause };
}

/** Frames of the gateway's own code would tell a tenant about the server's folders. */
export function withoutHostFrames(stack: string): string {
  return stack.replace(/^ +at .*(?:file:\/\/|node:).*\n?/gm, "");
}
