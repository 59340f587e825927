import { LRUCache } from "lru-cache";
import { BUCKETS_SECS } from "../telemetry/series.ts";

const MAX_VERSIONS = 20_000;
const BOUNDS_MS = BUCKETS_SECS.map((seconds) => seconds * 1000);

interface Tally {
  calls: number;
  errors: number;
  totalMs: number;
  slowestMs: number;
  /** How many fell in each of the buckets. */
  buckets: number[];
}

export interface VersionFigures {
  calls: number;
  errors: number;
  /** These two are null before the first call. */
  meanMs: number | null;
  /** The bound of the bucket that the 95th percentile is in. */
  p95Ms: number | null;
}

function round(ms: number): number {
  return Math.round(ms * 100) / 100;
}

/** How the versions of tenants' scripts have done on this gateway, by each version's uid. */
export class VersionStats {
  readonly #tallies = new LRUCache<string, Tally>({
    max: MAX_VERSIONS,
    memoMethod: () => ({ calls: 0, errors: 0, totalMs: 0, slowestMs: 0, buckets: BOUNDS_MS.map(() => 0) }),
  });

  observe(uid: string, hasFailed: boolean, ms: number): void {
    const tally = this.#tallies.get(uid) ?? this.#tallies.memo(uid);
    tally.calls++;
    tally.errors += Number(hasFailed);
    tally.totalMs += ms;
    tally.slowestMs = Math.max(tally.slowestMs, ms);
    const bucket = BOUNDS_MS.findIndex((bound) => ms <= bound);
    if (bucket >= 0) (tally.buckets[bucket] as number)++;
  }

  read(uid: string): VersionFigures {
    const tally = this.#tallies.peek(uid);
    if (!tally) return { calls: 0, errors: 0, meanMs: null, p95Ms: null };
    const { calls, errors, totalMs, slowestMs, buckets } = tally;
    let passed = 0;
    const bucket = buckets.findIndex((count) => {
      passed += count;
      return passed >= 0.95 * calls;
    });
    const p95Ms = Math.min(BOUNDS_MS[bucket] ?? slowestMs, slowestMs);
    return { calls, errors, meanMs: round(totalMs / calls), p95Ms: round(p95Ms) };
  }
}
