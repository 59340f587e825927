import type { Maybe } from "../../../sdk/capabilities/web.ts";
import type { Definition } from "../services/messages.ts";
import { type Ask, queryError, type Service, unlessCancelled } from "../services/service.ts";

/** Keys here are whole, with their key space. A `ttlMs` of 0 never expires. */
export interface CacheBackend extends Pick<Service, "prepare" | "check" | "close"> {
  get(key: string): Promise<Uint8Array | undefined>;
  set(key: string, value: Uint8Array, ttlMs: number): Promise<void>;
  /** How many of the keys were there. */
  delete(keys: string[]): Promise<number>;
  exists(key: string): Promise<boolean>;
  /** Undefined if the value is not a 64-bit integer, before or after. */
  increment(key: string, by: bigint, ttlMs: number): Promise<bigint | undefined>;
  /** About `count` of the keys with `prefix`. A scan starts with the cursor "0", and has ended when that comes back. */
  scan(prefix: string, cursor: string, count: number): Promise<{ keys: string[]; cursor: string }>;
}

const SCAN_COUNT = 1000;
const MAX_KEY_BYTES = 1024;
const MAX_VALUE_BYTES = 1024 * 1024;
const MAX_TTL_SECONDS = 10 * 365 * 24 * 3600;

/** One page of a key space. The last has no cursor. */
export interface KeyPage {
  keys: string[];
  cursor: string | undefined;
}

function toTtlMs(seconds: Maybe<number>): number {
  if (seconds === undefined || seconds === null) return 0;
  if (!(seconds > 0 && seconds <= MAX_TTL_SECONDS))
    throw queryError("A time to live is above 0, and ten years at most");
  return Math.ceil(seconds * 1000);
}

export async function openCache({ name, url }: Definition): Promise<Service> {
  const backend = url
    ? (await import("./redis.ts")).openRedisCache(url)
    : (await import("./memory.ts")).openMemoryCache();

  /** Neither a service's name nor a tenant's has a colon, so no key space lies within another. */
  const spaceOf = (tenant: string | null): string => `mik:cache:v1:${name}:${tenant ?? ""}:`;

  function onKey<Result>(ask: Ask, key: string, work: (whole: string) => Promise<Result>): Promise<Result> {
    if (key === "" || Buffer.byteLength(key) > MAX_KEY_BYTES) throw queryError(`A key has 1 to ${MAX_KEY_BYTES} bytes`);
    return unlessCancelled(work(spaceOf(ask.tenant) + key), ask.cancellation);
  }

  const methods: Service["methods"] = {
    get: (ask, key: string) => onKey(ask, key, backend.get),
    set(ask, key: string, value: Uint8Array, ttlSeconds: Maybe<number>) {
      if (value.length > MAX_VALUE_BYTES) throw queryError("A cached value has 1 MB at most");
      return onKey(ask, key, (whole) => backend.set(whole, value, toTtlMs(ttlSeconds)));
    },
    delete: async (ask, key: string) => (await onKey(ask, key, (whole) => backend.delete([whole]))) > 0,
    exists: (ask, key: string) => onKey(ask, key, backend.exists),
    async increment(ask, key: string, by: bigint, ttlSeconds: Maybe<number>) {
      const count = await onKey(ask, key, (whole) => backend.increment(whole, by, toTtlMs(ttlSeconds)));
      if (count === undefined) throw queryError("The value is not a whole number, or would pass 64 bits");
      return count;
    },
  };

  async function listKeys({ tenant, cancellation }: Ask, from: string): Promise<KeyPage> {
    if (!/^\d{1,20}$/.test(from)) throw queryError("The cursor is not one that this cache gave");
    const space = spaceOf(tenant);
    const { keys, cursor } = await unlessCancelled(backend.scan(space, from, SCAN_COUNT), cancellation);
    return { keys: keys.map((key) => key.slice(space.length)), cursor: cursor === "0" ? undefined : cursor };
  }

  async function forgetTenant(_: Ask, tenant: string): Promise<void> {
    let cursor = "0";
    do {
      const page = await backend.scan(spaceOf(tenant), cursor, SCAN_COUNT);
      if (page.keys.length > 0) await backend.delete(page.keys);
      cursor = page.cursor;
    } while (cursor !== "0");
  }

  const { prepare, check, close } = backend;
  return { methods: { ...methods, listKeys, forgetTenant }, prepare, check, close };
}
