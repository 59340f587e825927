import { setTimeout as delay } from "node:timers/promises";
import { now } from "../core/clock.ts";
import { within } from "../core/teardown.ts";
import { StoreError } from "../store/index.ts";
import type { TenantParts } from "./service.ts";
import type { Change } from "./store/changes.ts";

const POLL_MS = 200;
/** A gateway that has secrets serves no tenant from a view of the store that is older than this. */
const MAX_AGE_MS = 300;
/** A store that takes longer to answer a poll counts as unreachable, and what is cached goes on serving. */
const POLL_TIMEOUT_MS = 1000;

/** Resolves once no gateway that can reach the store would miss a change that was just made. */
export function untilSeenEverywhere(): Promise<void> {
  return delay(MAX_AGE_MS);
}

/** Polls the store for the changes that other gateways have made. */
export class ChangeFeed {
  readonly #parts: TenantParts;
  readonly #apply: (changes: Change[] | "unknown") => void;
  readonly #freshUntil: Float64Array;
  readonly #maxAgeMs: number;
  #polling: { startedAt: number; done: Promise<void> } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;

  constructor(parts: TenantParts, hasSecrets: boolean, apply: (changes: Change[] | "unknown") => void) {
    this.#parts = parts;
    this.#freshUntil = parts.guests.owners.freshUntil;
    this.#maxAgeMs = hasSecrets ? MAX_AGE_MS : Number.POSITIVE_INFINITY;
    this.#apply = apply;
  }

  /** Polls now, and from then on. Never rejects. */
  poll(): Promise<void> {
    clearTimeout(this.#timer);
    this.#polling ??= { startedAt: now(), done: this.#poll(now()) };
    return this.#polling.done;
  }

  /** Polls first if the last poll is too old, as after a pause. Gives a promise only then. */
  catchUp(askedAt = now()): Promise<void> | undefined {
    if (askedAt < (this.#freshUntil[0] as number) || this.#parts.lookups.outage || this.#isStopped) return undefined;
    const leftMs = POLL_TIMEOUT_MS - (now() - (this.#polling?.startedAt ?? now()));
    if (leftMs <= 0) return undefined;
    return within(leftMs, this.poll()).then((isDone) => (isDone ? this.catchUp(askedAt) : undefined));
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  async #poll(startedAt: number): Promise<void> {
    const { store, log, lookups } = this.#parts;
    try {
      this.#apply(await store.changes.next());
      this.#freshUntil[0] = startedAt + this.#maxAgeMs;
      if (lookups.outage) log.info("The tenants' store is back");
      lookups.outage = undefined;
    } catch (thrown) {
      const reason = thrown instanceof StoreError ? thrown.message : (thrown as Error).stack;
      if (!lookups.outage && !this.#isStopped) log.error("%s", reason);
      lookups.outage = thrown as Error;
    }
    this.#polling = undefined;
    if (!this.#isStopped) this.#timer = setTimeout(() => this.poll(), POLL_MS).unref();
  }
}
