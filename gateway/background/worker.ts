import { setTimeout as delay } from "node:timers/promises";
import { STORE_RETRY_MS } from "../core/backoff.ts";
import { now } from "../core/clock.ts";
import { type NextState, postponed } from "./attempt.ts";
import { Lease } from "./lease.ts";
import type { EngineParts } from "./parts.ts";
import type { Queue } from "./queue.ts";
import { settle } from "./settle.ts";

/** The queue is asked at least this often, whatever the system clock did while it worked out its answer. */
const MAX_SLEEP_MS = 1000;

/** The runs that one worker attempts: the platform's, or the tenants'. */
export interface Workload {
  queue: Queue;
  /** How many may be under way at once. */
  slots: number;
  attempt(lease: Lease): Promise<NextState>;
}

/** Takes due runs from a queue, attempts each, and stores its next state. */
export class Worker {
  readonly #parts: EngineParts;
  readonly #active = new Map<Lease, Promise<void>>();
  readonly #load: Workload;
  #state: "new" | "working" | "draining" | "closed" = "new";
  /** When to ask the queue, by the monotonic clock. */
  #askAt = 0;
  #timer: NodeJS.Timeout | undefined;
  #taking: Promise<void> | undefined;

  constructor(parts: EngineParts, load: Workload) {
    this.#load = load;
    this.#parts = parts;
  }

  start(): void {
    if (this.#state === "new") this.#state = "working";
    this.#advance();
  }

  wake(dueAt = 0): void {
    this.#askAt = Math.min(this.#askAt, now() + Math.min(dueAt - Date.now(), MAX_SLEEP_MS));
    this.#advance();
  }

  /** Stops that attempt at a run, if this gateway has it. */
  abandon(id: string, attempt: number): void {
    for (const lease of this.#active.keys())
      if (lease.run.id === id && lease.run.attempt <= attempt) lease.interrupt("lost");
  }

  /** Takes no more runs, and lets each attempt go on until its next step. */
  drain(): void {
    this.#state = "draining";
    clearTimeout(this.#timer);
    for (const lease of this.#active.keys()) lease.isRecalled = true;
  }

  /** Hands back the runs that are still under way. */
  async close(): Promise<void> {
    this.drain();
    this.#state = "closed";
    for (const lease of this.#active.keys()) lease.recall();
    await this.#taking;
    await Promise.all(this.#active.values());
  }

  #advance(): void {
    const freeSlots = this.#load.slots - this.#active.size;
    if (this.#state !== "working" || this.#taking || freeSlots === 0) return;
    clearTimeout(this.#timer);
    const waitMs = this.#askAt - now();
    if (waitMs > 0) {
      this.#timer = setTimeout(() => this.#advance(), Math.ceil(waitMs));
      return;
    }
    this.#askAt = Number.POSITIVE_INFINITY;
    this.#taking = this.#take(freeSlots).then((nextDueAt) => {
      this.#taking = undefined;
      this.wake(nextDueAt);
    });
  }

  async #take(freeSlots: number): Promise<number> {
    const { logError } = this.#parts;
    const { queue } = this.#load;
    try {
      const { runs, nextDueAt } = await queue.take(freeSlots);
      for (const run of runs) {
        const lease = new Lease(run, this.#parts);
        const working = this.#work(lease)
          .catch(logError)
          .finally(() => {
            this.#active.delete(lease);
            queue.vacate?.(run);
            // The queue may have held runs back until now.
            if (queue.vacate) this.wake();
            else this.#advance();
          });
        this.#active.set(lease, working);
      }
      return nextDueAt;
    } catch (error) {
      logError(error);
      return Date.now() + STORE_RETRY_MS;
    }
  }

  async #work(lease: Lease): Promise<void> {
    const { log } = this.#parts;
    const { run } = lease;
    const next = await this.#attempt(lease);
    if (lease.interruption === "lost" || !(await this.#settle(lease, next))) return;
    const { status, error } = next;
    if (error) {
      const line = {
        requestId: run.id,
        [run.kind]: run.target,
        tenant: run.tenant,
        code: error.code,
        step: error.step,
      };
      if (status === "failed") log.error(line, "The run failed: %s", error.message);
      else log.warn(line, "The run will be retried: %s", error.message);
    }
    await this.#load.queue.release?.(run);
  }

  async #attempt(lease: Lease): Promise<NextState> {
    try {
      return this.#state === "working" ? await this.#load.attempt(lease) : postponed(0);
    } catch (error) {
      this.#parts.logError(error);
      return postponed(STORE_RETRY_MS);
    } finally {
      await lease.close();
    }
  }

  /** Retries until the store is back, so that finished work is not done again. */
  async #settle(lease: Lease, next: NextState): Promise<boolean> {
    for (;;) {
      try {
        return await settle(lease, next, this.#parts);
      } catch (error) {
        if (this.#state === "closed") throw error;
        this.#parts.logError(error);
        await delay(STORE_RETRY_MS);
      }
    }
  }
}
