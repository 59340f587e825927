import { answered, asNumber, asText, nothing } from "../data/arguments.ts";
import type { HostCache } from "../data/host.ts";
import type { Cache } from "../data/types.ts";
import { type AnyBody, isBinary, toBytes } from "../http/body.ts";
import { bytesOf } from "../web/webidl.ts";

/** Marks a value as bytes. No UTF-8 text, and so no JSON, starts with it. */
const BYTES_MARK = 0xff;

function encode(value: unknown): Uint8Array {
  if (!isBinary(value)) {
    const json = JSON.stringify(value);
    if (json === undefined) throw new TypeError(`A cache cannot keep ${typeof value}`);
    return toBytes(json);
  }
  const marked = new Uint8Array(value.byteLength + 1);
  marked[0] = BYTES_MARK;
  marked.set(bytesOf(value), 1);
  return marked;
}

/** What a module in another language stored need not be JSON, and then stays bytes. */
function decode(bytes: Uint8Array): AnyBody {
  if (bytes[0] === BYTES_MARK) return bytes.slice(1);
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch {
    return bytes;
  }
}

function exactly(count: bigint): number {
  if (Number.isSafeInteger(Number(count))) return Number(count);
  throw new RangeError(`The counter is now ${count}, which a number cannot hold exactly`);
}

export function createCache(host: HostCache, service: string): Cache {
  const keyOf = (key: string): string => asText(key, "A key");
  const ttlOf = (ttlSeconds?: number): number | null =>
    ttlSeconds === undefined ? null : asNumber(ttlSeconds, "ttlSeconds");
  const count = (key: string, sign: bigint, by: number, ttlSeconds?: number): Promise<number> =>
    answered(() => {
      if (!Number.isSafeInteger(by)) throw new TypeError("A counter changes by a whole number");
      return host.increment(service, keyOf(key), sign * BigInt(by), ttlOf(ttlSeconds));
    }, exactly);

  return {
    get: (key) =>
      answered(
        () => host.get(service, keyOf(key)),
        (bytes) => (bytes ? decode(bytes) : null),
      ),
    set: (key, value, ttlSeconds) =>
      answered(() => host.set(service, keyOf(key), encode(value), ttlOf(ttlSeconds)), nothing),
    delete: (key) => answered(() => host.delete(service, keyOf(key)), Boolean),
    exists: (key) => answered(() => host.exists(service, keyOf(key)), Boolean),
    incr: (key, by = 1, ttlSeconds) => count(key, 1n, by, ttlSeconds),
    decr: (key, by = 1, ttlSeconds) => count(key, -1n, by, ttlSeconds),
  };
}
