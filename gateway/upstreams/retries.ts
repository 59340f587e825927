/** When a call of an upstream is tried again. */
import { findHeader } from "../../sdk/http/headers.ts";
import type { GuestResponse } from "../core/http.ts";

const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "PUT", "DELETE"]);
const FIRST_WAIT_MS = 50;
const MAX_WAIT_MS = 1000;

/** One retry is earned by this many calls, so an outage brings the upstream a fifth more requests at most. */
const CALLS_PER_RETRY = 5;
const MAX_SAVED_RETRIES = 10;

export function isIdempotent(method: string): boolean {
  return IDEMPOTENT.has(method);
}

/** A 502, 503 or 504. One with `Retry-After` is left to the caller. */
export function isTransientFailure({ status, headers }: GuestResponse): boolean {
  return status >= 502 && status <= 504 && findHeader(headers, "retry-after") === undefined;
}

/** Exponential back-off with full jitter, so that calls which failed together do not come back together. */
export function retryWaitMs(retriesSoFar: number): number {
  return Math.random() * Math.min(FIRST_WAIT_MS * 2 ** retriesSoFar, MAX_WAIT_MS);
}

/** The retries that all the calls of one upstream have between them. */
export class RetryBudget {
  #calls = MAX_SAVED_RETRIES * CALLS_PER_RETRY;

  earn(): void {
    this.#calls = Math.min(this.#calls + 1, MAX_SAVED_RETRIES * CALLS_PER_RETRY);
  }

  spend(): boolean {
    if (this.#calls < CALLS_PER_RETRY) return false;
    this.#calls -= CALLS_PER_RETRY;
    return true;
  }
}
