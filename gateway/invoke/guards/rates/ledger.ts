import type { Tally } from "./verdict.ts";

/**
 * Where calls are counted. An `owner` is a tenant, or "" for the platform. Counting never rejects: a ledger whose store
 * is down goes on in memory.
 */
export interface Ledger {
  /** Counts one call of one of the owner's many callers. A new window would last until `endsAt`. */
  countCaller(owner: string, key: string, endsAt: number): Tally | Promise<Tally>;
  /** Counts one call against the owner's own rate, which no flood of callers can evict. */
  countRate(owner: string, endsAt: number): Tally | Promise<Tally>;
  /** As `countRate`, for a count that outlives the process. Calls past `limit` are refused, and so use none of it. */
  countQuota(owner: string, endsAt: number, limit: number): Tally | Promise<Tally>;
  forget(owner: string): Promise<void>;
  close(): Promise<void>;
}
