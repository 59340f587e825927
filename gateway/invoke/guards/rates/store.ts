import type { Quotas } from "./quotas.ts";
import { type Window, type WindowCount, Windows } from "./windows.ts";

/**
 * Where calls are counted. An `owner` is a tenant, or "" for the platform. Counting never rejects: while the backing
 * store is down, it goes on in memory.
 */
export interface RateStore {
  /** Only a store on a server has one. */
  readonly state?: "up" | "down";
  /** Counts one call of one of the owner's many callers. A new window would last until `endsAt`. */
  countCaller(owner: string, key: string, endsAt: number): WindowCount | Promise<WindowCount>;
  /** Counts one call against the owner's own rate, which no flood of callers can evict. */
  countRate(owner: string, endsAt: number): WindowCount | Promise<WindowCount>;
  /** As `countRate`, for a count that outlives the process. Calls past `limit` are refused, and so use none of it. */
  countQuota(owner: string, endsAt: number, limit: number): WindowCount | Promise<WindowCount>;
  forget(owner: string): Promise<void>;
  close(): Promise<void>;
}

function count(window: Window): WindowCount {
  return { count: ++window.count, endsAt: window.endsAt };
}

/** The counts of a gateway without a cluster. */
export function localRateStore(quotas: Quotas): RateStore {
  const callers = new Windows();
  const tenants = new Windows();
  return {
    countCaller: (owner, key, endsAt) => count(callers.open(owner, key, endsAt)),
    countRate: (owner, endsAt) => count(tenants.open(owner, "rate", endsAt)),
    countQuota: (owner, endsAt, limit) => quotas.count(owner, endsAt, limit),
    async forget(owner) {
      callers.forget(owner);
      tenants.forget(owner);
      await quotas.forget(owner);
    },
    close: () => quotas.close(),
  };
}
