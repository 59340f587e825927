import { LRUCache } from "lru-cache";
import type { CacheBackend } from "./service.ts";

const MAX_BYTES = 64 * 1024 * 1024;
/** About what an entry costs apart from its key and value. */
const ENTRY_BYTES = 256;
/** As Redis reads a counter: no plus sign, space or leading zero. */
const INTEGER = /^(?:0|-?[1-9]\d{0,18})$/;

interface Entry {
  /** One character for each byte, which takes less room than a buffer. */
  value: string;
  /** Rises with each new key, so that a scan neither skips nor repeats one while others come and go. */
  serial: number;
}

function fits(count: bigint): boolean {
  return BigInt.asIntN(64, count) === count;
}

/** The least recently used entries make room, and none outlasts the process. */
export function openMemoryCache(): CacheBackend {
  const entries = new LRUCache<string, Entry>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ value }, key) => ENTRY_BYTES + 2 * key.length + value.length,
  });
  let serials = 0;
  function store(key: string, value: string, options: { ttl: number; noUpdateTTL?: boolean }): void {
    entries.set(key, { value, serial: entries.peek(key)?.serial ?? ++serials }, options);
  }

  return {
    async get(key) {
      const entry = entries.get(key);
      return entry && Buffer.from(entry.value, "latin1");
    },
    set: async (key, value, ttl) => store(key, Buffer.from(value).toString("latin1"), { ttl }),
    delete: async (keys) => keys.filter((key) => entries.get(key) && entries.delete(key)).length,
    exists: async (key) => entries.has(key),
    async increment(key, by, ttl) {
      const value = entries.get(key)?.value ?? "0";
      if (!INTEGER.test(value) || !fits(BigInt(value)) || !fits(BigInt(value) + by)) return undefined;
      const count = BigInt(value) + by;
      store(key, String(count), { ttl, noUpdateTTL: entries.has(key) });
      return count;
    },
    async scan(prefix, cursor, count) {
      const ahead = [...entries].filter(([key, { serial }]) => serial > Number(cursor) && key.startsWith(prefix));
      const page = ahead.sort(([, a], [, b]) => a.serial - b.serial).slice(0, count);
      const last = ahead.length > count ? page.at(-1)?.[1].serial : 0;
      return { keys: page.map(([key]) => key), cursor: String(last) };
    },
    prepare: async () => {},
    check: async () => {},
    close: async () => entries.clear(),
  };
}
