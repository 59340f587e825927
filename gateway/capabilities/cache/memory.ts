import { LRUCache } from "lru-cache";
import type { CacheBackend, SpaceOwner } from "./service.ts";

const MAX_BYTES = 64 * 1024 * 1024;
/** The platform loses nothing to tenants while it holds no more than this. */
const PLATFORM_BYTES = MAX_BYTES / 2;
/** About what an entry costs apart from its key and value. */
const ENTRY_BYTES = 256;
/** As Redis reads a counter: no plus sign, space or leading zero. */
const INTEGER = /^(?:0|-?[1-9]\d{0,18})$/;

interface Expiry {
  ttl: number;
  noUpdateTTL?: boolean;
}

/** One owner's entries. */
interface KeySpace {
  /** A value has one character for each byte, which takes less room than a buffer. */
  entries: LRUCache<string, string>;
  /** Each key's number, in rising order, so that a scan neither skips nor repeats a key while others come and go. */
  serials: Map<string, number>;
}

function createKeySpace(): KeySpace {
  const serials = new Map<string, number>();
  const entries = new LRUCache<string, string>({
    maxSize: MAX_BYTES,
    sizeCalculation: (value, key) => ENTRY_BYTES + 2 * key.length + value.length,
    noDisposeOnSet: true,
    dispose: (_, key) => serials.delete(key),
  });
  return { entries, serials };
}

/** Bounded memory for all owners. Any may use what is free, and none loses an entry while it is within its share. */
class KeySpaces {
  readonly #spaces = new Map<SpaceOwner, KeySpace>();
  #totalBytes = 0;
  #lastSerial = 0;

  /** Every use goes through here to keep the total, since even a read removes an entry that has expired. */
  use<Result>(owner: SpaceOwner, work: (space: KeySpace) => Result): Result {
    const space = this.#spaces.get(owner) ?? createKeySpace();
    const before = space.entries.calculatedSize;
    const result = work(space);
    this.#totalBytes += space.entries.calculatedSize - before;
    if (space.entries.size === 0) this.#spaces.delete(owner);
    else if (before === 0) this.#spaces.set(owner, space);
    return result;
  }

  read(owner: SpaceOwner, key: string): string | undefined {
    return this.#spaces.has(owner) ? this.use(owner, ({ entries }) => entries.get(key)) : undefined;
  }

  write(owner: SpaceOwner, key: string, value: string, expiry: Expiry): void {
    this.use(owner, ({ entries, serials }) => {
      entries.set(key, value, expiry);
      if (!serials.has(key)) serials.set(key, ++this.#lastSerial);
    });
    while (this.#totalBytes > MAX_BYTES) this.#evict();
  }

  clear(): void {
    this.#spaces.clear();
    this.#totalBytes = 0;
  }

  /** Takes the least recently used entries of an owner that is over its share. Tenants' shares are equal. */
  #evict(): void {
    const platformBytes = this.#bytesOf(null);
    const tenants = this.#spaces.size - Number(platformBytes > 0);
    const [owner, shareBytes] =
      platformBytes > PLATFORM_BYTES
        ? [null, PLATFORM_BYTES]
        : [this.#largestTenant(), (MAX_BYTES - platformBytes) / tenants];
    const keptBytes = Math.max(shareBytes, this.#bytesOf(owner) - (this.#totalBytes - MAX_BYTES));
    this.use(owner, ({ entries }) => {
      while (entries.calculatedSize > keptBytes) entries.pop();
    });
  }

  #largestTenant(): SpaceOwner {
    let [largest, mostBytes]: [SpaceOwner, number] = [null, 0];
    for (const [owner, { entries }] of this.#spaces) {
      if (owner !== null && entries.calculatedSize > mostBytes) [largest, mostBytes] = [owner, entries.calculatedSize];
    }
    return largest;
  }

  #bytesOf(owner: SpaceOwner): number {
    return this.#spaces.get(owner)?.entries.calculatedSize ?? 0;
  }
}

function fits(count: bigint): boolean {
  return BigInt.asIntN(64, count) === count;
}

function toText(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("latin1");
}

function toBytes(text: string | undefined): Uint8Array | undefined {
  return text === undefined ? undefined : Buffer.from(text, "latin1");
}

function scan({ entries, serials }: KeySpace, after: number, count: number): { keys: string[]; cursor: string } {
  const keys: string[] = [];
  for (const [key, serial] of serials) {
    if (serial > after && entries.has(key) && keys.push(key) === count) return { keys, cursor: String(serial) };
  }
  return { keys, cursor: "0" };
}

/** No entry outlasts the process. */
export function openMemoryCache(): CacheBackend {
  const spaces = new KeySpaces();
  return {
    get: async (owner, key) => toBytes(spaces.read(owner, key)),
    set: async (owner, key, value, ttl) => spaces.write(owner, key, toText(value), { ttl }),
    delete: async (owner, keys) =>
      spaces.use(owner, ({ entries }) => keys.filter((key) => entries.get(key) !== undefined && entries.delete(key)))
        .length,
    exists: async (owner, key) => spaces.use(owner, ({ entries }) => entries.has(key)),
    async increment(owner, key, by, ttl) {
      const before = spaces.read(owner, key);
      const value = before ?? "0";
      if (!INTEGER.test(value) || !fits(BigInt(value)) || !fits(BigInt(value) + by)) return undefined;
      const count = BigInt(value) + by;
      spaces.write(owner, key, String(count), { ttl, noUpdateTTL: before !== undefined });
      return count;
    },
    async swap(owner, key, expected, value) {
      const current = spaces.read(owner, key);
      if (current !== (expected && toText(expected))) return { current: toBytes(current) };
      return void spaces.write(owner, key, toText(value), { ttl: 0 });
    },
    scan: async (owner, cursor, count) => spaces.use(owner, (space) => scan(space, Number(cursor), count)),
    prepare: async () => {},
    check: async () => {},
    close: async () => spaces.clear(),
  };
}
