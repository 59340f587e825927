import type { HeaderList } from "../../../../sdk/http/headers.ts";
import type { Rate } from "../../../config/settings.ts";
import type { Fault } from "../../../core/fault.ts";
import type { Window } from "./windows.ts";

/** A window as one call saw it, that call included. */
export type Tally = Pick<Window, "count" | "endsAt">;

/** The `RateLimit-*` headers for a call's response, or its refusal, which carries them. */
export function judge(tally: Tally, rate: Rate, code: "RATE_LIMITED" | "QUOTA_EXCEEDED"): HeaderList | Fault {
  const resetSecs = Math.max(1, Math.ceil((tally.endsAt - Date.now()) / 1000));
  const headers: HeaderList = [
    ["ratelimit-limit", String(rate.count)],
    ["ratelimit-remaining", String(Math.max(0, rate.count - tally.count))],
    ["ratelimit-reset", String(resetSecs)],
  ];
  if (tally.count <= rate.count) return headers;
  const limit = code === "RATE_LIMITED" ? "limit" : "quota";
  const detail = `The ${limit} of ${rate.count} calls in ${rate.windowSecs} s was reached.`;
  return { code, detail, retryAfterSecs: resetSecs, headers };
}
