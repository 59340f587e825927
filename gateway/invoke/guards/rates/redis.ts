import { Redis, ReplyError } from "ioredis";
import { RateLimiterRedis } from "rate-limiter-flexible";
import type { Log } from "../../../telemetry/log.ts";
import type { RateStore } from "./store.ts";
import { type Window, type WindowCount, Windows } from "./windows.ts";

/** The number is the version of the keys' format. */
const KEY_PREFIX = "mik:rates:1";

/** A Redis that is silent for this long counts as down. */
const TIMEOUT_MS = 1000;
const RECONNECT_MS = 500;

/**
 * The counts of a cluster. Each gateway keeps the last count that it saw, goes on from there while Redis is down, and
 * adds what it counted alone to the key's next call.
 */
export class RedisRateStore implements RateStore {
  readonly #client: Redis;
  readonly #limiter: RateLimiterRedis;
  readonly #log: Log;
  readonly #callers = new Windows();
  readonly #tenants = new Windows();
  #isDown = false;

  constructor(url: string, log: Log) {
    this.#log = log;
    // No command waits for a connection, or is sent twice.
    this.#client = new Redis(url, {
      lazyConnect: true,
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      connectTimeout: TIMEOUT_MS,
      // Not `socketTimeout`, whose timer outlives a lost connection and then ends the next one.
      commandTimeout: TIMEOUT_MS,
      disconnectTimeout: 0,
      retryStrategy: () => RECONNECT_MS,
      // After a failover, the same name leads to the new primary.
      reconnectOnError: ({ message }) => message.startsWith("READONLY"),
    });
    this.#client.on("error", (error) => this.#failed(error)).on("ready", () => this.#recovered());
    this.#limiter = new RateLimiterRedis({ storeClient: this.#client, keyPrefix: KEY_PREFIX, points: 1, duration: 1 });
  }

  /** Resolves after the first attempt, however that went. */
  connect(): Promise<void> {
    return this.#client.connect().catch((error) => this.#failed(error));
  }

  countCaller(owner: string, key: string, endsAt: number): Promise<WindowCount> {
    return this.#count(`${owner}:caller:${key}`, this.#callers.open(owner, key, endsAt), endsAt);
  }

  countRate(owner: string, endsAt: number): Promise<WindowCount> {
    return this.#count(`${owner}:rate`, this.#tenants.open(owner, "rate", endsAt), endsAt);
  }

  /** Redis expires keys in whole seconds, so the key itself says which window it counts. */
  async countQuota(owner: string, endsAt: number, limit: number): Promise<WindowCount> {
    const key = `quota:${endsAt}`;
    const window = this.#tenants.open(owner, key, endsAt);
    if (window.count >= limit) return { count: window.count + 1, endsAt };
    const { count } = await this.#count(`${owner}:${key}`, window, endsAt);
    return { count, endsAt };
  }

  async forget(owner: string): Promise<void> {
    this.#callers.forget(owner);
    this.#tenants.forget(owner);
    const match = `${KEY_PREFIX}:${owner.replace(/[\\*?[\]]/g, "\\$&")}:*`;
    try {
      for await (const keys of this.#client.scanStream({ match, count: 1000 })) {
        if (keys.length > 0) await this.#client.unlink(keys);
      }
    } catch (error) {
      this.#failed(error as Error);
    }
  }

  async close(): Promise<void> {
    this.#client.disconnect();
  }

  async #count(key: string, window: Window, endsAt: number): Promise<WindowCount> {
    const calls = window.unsaved + 1;
    window.unsaved = 0;
    const socket = this.#client.status === "ready" ? this.#client.stream : undefined;
    try {
      const customDuration = Math.max(1, Math.ceil((endsAt - Date.now()) / 1000));
      const { consumedPoints, msBeforeNext } = await this.#limiter.penalty(key, calls, { customDuration });
      window.count = consumedPoints;
      window.endsAt = Date.now() + msBeforeNext;
      this.#recovered();
    } catch (error) {
      window.count++;
      window.unsaved += calls;
      // Later calls need not each wait out a connection that has fallen silent.
      if (!(error instanceof ReplyError)) socket?.destroy();
      this.#failed(error as Error);
    }
    return { count: window.count, endsAt: window.endsAt };
  }

  /** Only the message is logged: the error itself holds its command's arguments, which may be the password. */
  #failed({ message, code }: NodeJS.ErrnoException): void {
    if (!this.#isDown)
      this.#log.error("Redis is down, so this gateway counts rates and quotas alone: %s", message || code);
    this.#isDown = true;
  }

  #recovered(): void {
    if (this.#isDown) this.#log.info("Redis is back, and rates and quotas are shared again");
    this.#isDown = false;
  }
}
