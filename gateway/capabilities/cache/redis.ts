import { setTimeout as delay } from "node:timers/promises";
import { Redis, ReplyError } from "ioredis";
import { ANSWER_WITHIN_MS, queryError, unreachable } from "../services/service.ts";
import type { CacheBackend } from "./service.ts";

/** The count is read back as text, since Lua's numbers have only 53 bits. */
const INCREMENT = `
  local before = redis.call('GET', KEYS[1])
  local after = redis.pcall('INCRBY', KEYS[1], ARGV[1])
  if type(after) == 'table' then
    if before and string.sub(after.err, 1, 4) == 'ERR ' then return false end
    return after
  end
  if not before and ARGV[2] ~= '0' then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
  return redis.call('GET', KEYS[1])`;

/** One connection, on which commands are pipelined. It never queues or repeats one: an increment must not count twice. */
export function openRedisCache(url: string): CacheBackend {
  let redis: Redis | undefined;
  /** A failed connection says why only in an event. */
  let lastError: unknown;

  async function command<Reply>(send: (client: Redis) => Promise<Reply>): Promise<Reply> {
    try {
      return await send(redis as Redis);
    } catch (error) {
      throw error instanceof ReplyError ? queryError((error as Error).message) : unreachable(error);
    }
  }

  async function inTime(work: Promise<unknown>): Promise<void> {
    const late = delay(ANSWER_WITHIN_MS, undefined, { ref: false }).then(() => {
      throw new Error(`No answer in ${ANSWER_WITHIN_MS} ms`);
    });
    await Promise.race([work, late]).catch((error) => {
      redis?.disconnect();
      throw unreachable(lastError ?? error);
    });
  }

  return {
    get: async (key) => (await command((client) => client.getBuffer(key))) ?? undefined,
    async set(key, bytes, ttlMs) {
      const value = Buffer.from(bytes);
      await command((client) => (ttlMs ? client.set(key, value, "PX", ttlMs) : client.set(key, value)));
    },
    delete: (keys) => command((client) => client.del(keys)),
    exists: async (key) => (await command((client) => client.exists(key))) > 0,
    async increment(key, by, ttlMs) {
      const count = await command((client) => client.eval(INCREMENT, 1, key, String(by), ttlMs));
      return count === null ? undefined : BigInt(count as string);
    },
    async scan(prefix, from, count) {
      const pattern = `${prefix.replace(/[*?[\]\\]/g, "\\$&")}*`;
      const [cursor, keys] = await command((client) => client.scan(from, "MATCH", pattern, "COUNT", count));
      return { keys, cursor };
    },
    prepare() {
      lastError = undefined;
      const client = new Redis(url, { lazyConnect: true, enableOfflineQueue: false, retryStrategy: () => null });
      redis = client.on("error", (error) => {
        lastError = error;
      });
      return inTime(client.connect().then(() => client.ping()));
    },
    check: () => inTime((redis as Redis).ping()),
    close: async () => redis?.disconnect(),
  };
}
