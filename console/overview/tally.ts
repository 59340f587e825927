import type { Tally } from "../api/types.ts";

/** The outcomes that a caller gets as 5xx. */
const FAILURES = new Set([
  "5xx",
  "circuit_open",
  "handler_error",
  "internal_error",
  "missing_module",
  "overloaded",
  "script_error",
  "timeout",
  "unavailable",
]);

export const NOTHING: Tally = { outcomes: {}, buckets: [], cpuMs: 0 };

function sum({ outcomes }: Tally, counts: (outcome: string) => boolean): number {
  return Object.entries(outcomes).reduce((total, [outcome, amount]) => total + (counts(outcome) ? amount : 0), 0);
}

export function calls(tally: Tally): number {
  return sum(tally, () => true);
}

export function failures(tally: Tally): number {
  return sum(tally, (outcome) => FAILURES.has(outcome));
}

/** What a caller gets as 4xx. */
export function refusals(tally: Tally): number {
  return sum(tally, (outcome) => !FAILURES.has(outcome) && !/^[123]xx$/.test(outcome));
}

/** `a` plus `b`, or with a `sign` of -1, `a` less `b`. */
export function combine(a: Tally, b: Tally, sign: 1 | -1 = 1): Tally {
  const outcomes = { ...a.outcomes };
  for (const [name, amount] of Object.entries(b.outcomes)) outcomes[name] = (outcomes[name] ?? 0) + sign * amount;
  const length = Math.max(a.buckets.length, b.buckets.length);
  const buckets = Array.from({ length }, (_, at) => (a.buckets[at] ?? 0) + sign * (b.buckets[at] ?? 0));
  return { outcomes, buckets, cpuMs: a.cpuMs + sign * b.cpuMs };
}

/** An estimate, as Prometheus makes it: even within a bucket, and never beyond the last. Null without calls. */
export function quantileMs(tally: Tally, bucketsMs: number[], quantile: number): number | null {
  const rank = quantile * calls(tally);
  if (rank === 0) return null;
  const at = tally.buckets.findIndex((amount) => amount >= rank);
  if (at < 0) return bucketsMs.at(-1) ?? null;
  const [fromMs = 0, toMs = 0] = [bucketsMs[at - 1], bucketsMs[at]];
  const [below = 0, within = 0] = [tally.buckets[at - 1], tally.buckets[at]];
  return fromMs + ((toMs - fromMs) * (rank - below)) / (within - below);
}
