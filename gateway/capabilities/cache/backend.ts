import type { Service } from "../services/service.ts";

/** Keys here are whole, with their key space. A `ttlMs` of 0 never expires. */
export interface CacheBackend extends Pick<Service, "prepare" | "check" | "close"> {
  get(key: string): Promise<Uint8Array | undefined>;
  set(key: string, value: Uint8Array, ttlMs: number): Promise<void>;
  /** How many of the keys were there. */
  delete(keys: string[]): Promise<number>;
  exists(key: string): Promise<boolean>;
  /** Undefined if the value is not a 64-bit integer, before or after. */
  increment(key: string, by: bigint, ttlMs: number): Promise<bigint | undefined>;
  /** Some of the keys that start with `prefix`. A scan starts with the cursor "0", and has ended when that comes back. */
  scan(prefix: string, cursor: string): Promise<{ keys: string[]; cursor: string }>;
}

export const SCAN_COUNT = 1000;
