import type { Maybe } from "../../../sdk/capabilities/web.ts";
import type { Definition } from "../services/messages.ts";
import { type AskContext, queryError, type Service, unlessCancelled } from "../services/service.ts";

/** Whose key space: a tenant's, or with null the platform's. */
export type SpaceOwner = AskContext["tenant"];

/** What a key held in place of the value that a swap expected. */
export interface Conflict {
  current: Uint8Array | undefined;
}

/** A `ttlMs` of 0 never expires. */
export interface CacheBackend extends Pick<Service, "prepare" | "check" | "close"> {
  get(owner: SpaceOwner, key: string): Promise<Uint8Array | undefined>;
  set(owner: SpaceOwner, key: string, value: Uint8Array, ttlMs: number): Promise<void>;
  /** How many of the keys were there. */
  delete(owner: SpaceOwner, keys: string[]): Promise<number>;
  exists(owner: SpaceOwner, key: string): Promise<boolean>;
  /** Undefined if the value is not a 64-bit integer, before or after. */
  increment(owner: SpaceOwner, key: string, by: bigint, ttlMs: number): Promise<bigint | undefined>;
  /** Sets the value, atomically, if the key holds `expected`, or is absent and nothing is expected. */
  swap(
    owner: SpaceOwner,
    key: string,
    expected: Uint8Array | undefined,
    value: Uint8Array,
  ): Promise<Conflict | undefined>;
  /** About `count` keys. A scan starts with the cursor "0", and has ended when that comes back. */
  scan(owner: SpaceOwner, cursor: string, count: number): Promise<{ keys: string[]; cursor: string }>;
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

function checkKey(key: string): string {
  if (key === "" || Buffer.byteLength(key) > MAX_KEY_BYTES) throw queryError(`A key has 1 to ${MAX_KEY_BYTES} bytes`);
  return key;
}

function checkValue(value: Uint8Array): Uint8Array {
  if (value.length > MAX_VALUE_BYTES) throw queryError("A cached value has 1 MB at most");
  return value;
}

export async function openCache({ name, url }: Definition): Promise<Service> {
  const backend = url
    ? (await import("./redis.ts")).openRedisCache(name, url)
    : (await import("./memory.ts")).openMemoryCache();

  const methods: Service["methods"] = {
    get: ({ tenant, cancellation }, key: string) => unlessCancelled(backend.get(tenant, checkKey(key)), cancellation),
    set: ({ tenant, cancellation }, key: string, value: Uint8Array, ttlSeconds: Maybe<number>) =>
      unlessCancelled(backend.set(tenant, checkKey(key), checkValue(value), toTtlMs(ttlSeconds)), cancellation),
    delete: async ({ tenant, cancellation }, key: string) =>
      (await unlessCancelled(backend.delete(tenant, [checkKey(key)]), cancellation)) > 0,
    exists: ({ tenant, cancellation }, key: string) =>
      unlessCancelled(backend.exists(tenant, checkKey(key)), cancellation),
    async increment({ tenant, cancellation }, key: string, by: bigint, ttlSeconds: Maybe<number>) {
      const counting = backend.increment(tenant, checkKey(key), by, toTtlMs(ttlSeconds));
      const count = await unlessCancelled(counting, cancellation);
      if (count === undefined) throw queryError("The value is not a whole number, or would pass 64 bits");
      return count;
    },
    swap: ({ tenant, cancellation }, key: string, expected: Uint8Array | undefined, value: Uint8Array) =>
      unlessCancelled(backend.swap(tenant, checkKey(key), expected, checkValue(value)), cancellation),
  };

  async function listKeys({ tenant, cancellation }: AskContext, from: string): Promise<KeyPage> {
    if (!/^\d{1,20}$/.test(from)) throw queryError("The cursor is not one that this cache gave");
    const { keys, cursor } = await unlessCancelled(backend.scan(tenant, from, SCAN_COUNT), cancellation);
    return { keys, cursor: cursor === "0" ? undefined : cursor };
  }

  async function forgetTenant(_: AskContext, tenant: string): Promise<void> {
    let cursor = "0";
    do {
      const page = await backend.scan(tenant, cursor, SCAN_COUNT);
      if (page.keys.length > 0) await backend.delete(tenant, page.keys);
      cursor = page.cursor;
    } while (cursor !== "0");
  }

  const { prepare, check, close } = backend;
  return { methods: { ...methods, listKeys, forgetTenant }, prepare, check, close };
}
