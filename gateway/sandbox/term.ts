/** How long a permit holds, in cells that the HTTP thread shares with scripts' threads. They count the seconds of `now()`. */
import { now } from "../core/clock.ts";

export type Term = Int32Array;

const ENDS_AT = 0;
const RENEW_AT = 1;

export function createTerm(): Term {
  return new Int32Array(new SharedArrayBuffer(8));
}

/** Renewal is due within `secs`. The term lasts a second longer, so that calls go on meanwhile. */
export function extendTerm(term: Term, secs: number): void {
  const renewAt = Math.floor(now() / 1000) + secs;
  Atomics.store(term, RENEW_AT, renewAt);
  Atomics.store(term, ENDS_AT, renewAt + 1);
}

export function endTerm(term: Term): void {
  Atomics.store(term, ENDS_AT, 0);
}

export function isInForce(term: Term): boolean {
  return now() < 1000 * Atomics.load(term, ENDS_AT);
}

/** True for one caller, once renewal is due. That one's call must be ordinary. */
export function claimRenewal(term: Term): boolean {
  const renewAt = Atomics.load(term, RENEW_AT);
  return now() >= 1000 * renewAt && Atomics.compareExchange(term, RENEW_AT, renewAt, renewAt + 1) === renewAt;
}
