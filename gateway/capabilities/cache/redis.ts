import type { Redis } from "ioredis";
import { UnusableRedis } from "../../core/redis-url.ts";
import { isRefusal, RedisConnection } from "../../store/redis.ts";
import { ANSWER_WITHIN_MS, queryError, unreachable } from "../services/service.ts";
import type { CacheBackend, SpaceOwner } from "./service.ts";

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

/** The second argument is the value that is expected, if one is. Gives 1, or else the value that is there. */
const SWAP = `
  local current = redis.call('GET', KEYS[1])
  if current ~= (ARGV[2] or false) then return current end
  redis.call('SET', KEYS[1], ARGV[1])
  return 1`;

function asOutage(error: unknown): never {
  throw error instanceof UnusableRedis ? error : unreachable(error);
}

export function openRedisCache(name: string, url: string): CacheBackend {
  /** Neither a service's name nor a tenant's has a colon, so no key space lies within another. */
  const spaceOf = (owner: SpaceOwner): string => `mik:cache:v1:${name}:${owner ?? ""}:`;
  /** Made by `prepare`, so that a bad URL is reported as this service's failure. */
  let connection: RedisConnection | undefined;

  function send<Reply>(command: (client: Redis) => Promise<Reply>): Promise<Reply> {
    return (connection as RedisConnection).send(command).catch((error) => {
      throw isRefusal(error) ? queryError(error.message) : unreachable(error);
    });
  }

  return {
    get: async (owner, key) => (await send((client) => client.getBuffer(spaceOf(owner) + key))) ?? undefined,
    async set(owner, key, bytes, ttlMs) {
      const [whole, value] = [spaceOf(owner) + key, Buffer.from(bytes)];
      await send((client) => (ttlMs ? client.set(whole, value, "PX", ttlMs) : client.set(whole, value)));
    },
    delete: (owner, keys) => send((client) => client.del(keys.map((key) => spaceOf(owner) + key))),
    exists: async (owner, key) => (await send((client) => client.exists(spaceOf(owner) + key))) > 0,
    async increment(owner, key, by, ttlMs) {
      const count = await send((client) => client.eval(INCREMENT, 1, spaceOf(owner) + key, String(by), ttlMs));
      return count === null ? undefined : BigInt(count as string);
    },
    async swap(owner, key, expected, value) {
      const values = (expected ? [value, expected] : [value]).map((bytes) => Buffer.from(bytes));
      const reply = await send((client) => client.callBuffer("eval", SWAP, 1, spaceOf(owner) + key, ...values));
      return reply === 1 ? undefined : { current: (reply as Buffer | null) ?? undefined };
    },
    async scan(owner, from, count) {
      const space = spaceOf(owner);
      const pattern = `${space.replace(/[*?[\]\\]/g, "\\$&")}*`;
      const [cursor, keys] = await send((client) => client.scan(from, "MATCH", pattern, "COUNT", count));
      return { keys: keys.map((key) => key.slice(space.length)), cursor };
    },
    async prepare() {
      // No guest's key is empty.
      connection ??= new RedisConnection(url, { probeKey: spaceOf(null), timeoutMs: ANSWER_WITHIN_MS });
      await connection.connect().catch(asOutage);
    },
    check: async () => connection?.check().catch(asOutage),
    close: async () => connection?.close(),
  };
}
