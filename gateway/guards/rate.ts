import { LRUCache } from "lru-cache";
import { RateLimiterMemory } from "rate-limiter-flexible";
import type { Caller } from "../../sdk/http/caller.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { Rate } from "../config/settings.ts";
import type { Fault } from "../core/fault.ts";

/** Counts calls in fixed windows. */
export interface RateStore {
  /** Counts one call under `key`, and tells the window's count so far. */
  count(key: string, windowSecs: number): Promise<{ count: number; resetMs: number }>;
}

/** Beyond this many, the least recently seen count is forgotten. */
const MAX_KEYS = 100_000;

export function createMemoryRateStore(): RateStore {
  const counts = new RateLimiterMemory({ points: 1, duration: 1 });
  const keys = new LRUCache<string, true>({ max: MAX_KEYS, dispose: (_, key) => void counts.delete(key) });
  return {
    async count(key, windowSecs) {
      keys.set(key, true);
      const { consumedPoints, msBeforeNext } = await counts.penalty(key, 1, { customDuration: windowSecs });
      return { count: consumedPoints, resetMs: msBeforeNext };
    },
  };
}

/** Whom a rate limit counts: the user, or else the address. */
export function rateKey({ user, clientIp, tenant }: Caller): string {
  return `${tenant ?? ""} ${user ? `user ${user.id}` : clientIp}`;
}

/** Counts a call. Gives the `RateLimit-*` headers for its response, or the refusal, which carries them. */
export async function spendRate(store: RateStore, key: string, rate: Rate): Promise<HeaderList | Fault> {
  const { count, resetMs } = await store.count(key, rate.windowSecs);
  const resetSecs = Math.max(1, Math.ceil(resetMs / 1000));
  const headers: HeaderList = [
    ["ratelimit-limit", String(rate.count)],
    ["ratelimit-remaining", String(Math.max(0, rate.count - count))],
    ["ratelimit-reset", String(resetSecs)],
  ];
  if (count <= rate.count) return headers;
  const detail = `The limit of ${rate.count} calls in ${rate.windowSecs} s was reached.`;
  return { code: "RATE_LIMITED", detail, retryAfterSecs: resetSecs, headers };
}
