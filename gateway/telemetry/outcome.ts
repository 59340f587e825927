import type { Span } from "./span.ts";

const REFUSALS = new Set([
  "CIRCUIT_OPEN",
  "FORBIDDEN",
  "PAYLOAD_TOO_LARGE",
  "QUOTA_EXCEEDED",
  "RATE_LIMITED",
  "UNAUTHORIZED",
]);

const STATUS_CLASSES = Array.from({ length: 10 }, (_, digit) => `${digit}xx`);

/** How a call ended, as one of a fixed set of words: `2xx` to `5xx` for a response, or else the fault's code. */
export function outcomeOf({ status = 0, code }: Span): string {
  if (code === undefined) return STATUS_CLASSES[Math.floor(status / 100)] as string;
  if (code === "MODULE_NOT_FOUND" && status === 502) return "missing_module";
  return code === "RATE_LIMITED" && status === 503 ? "overloaded" : code.toLowerCase();
}

/** Whether a guard turned this very span away, and not something that it had called. */
export function wasRefused(span: Span): boolean {
  const { code, trace } = span;
  return (
    code !== undefined && REFUSALS.has(code) && !trace.spans.some((each) => each.parent === span && each.code === code)
  );
}
