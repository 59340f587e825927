import { now } from "../../core/clock.ts";

/** How long a job may keep the thread before everything else on it is handed back to the pool. */
export const SLICE_MS = 4;
/**
 * A guest that computes is checked more often than this. A longer gap is mostly time that the thread spent waiting for
 * a core, which handing work back would only make worse.
 */
const MAX_GAP_MS = 0.5;
/** After this long the thread counts as held whatever the reason, such as slow host calls. */
const STALL_MS = 25;

/** The time of one turn on a thread. */
export class Slice {
  readonly startedAt = now();
  readonly endsAt = this.startedAt + SLICE_MS;
  #checkedAt = this.startedAt;
  #computedMs = 0;

  /** The guest has been checked at `time`, after running for `runningMs` without waiting. */
  note(time: number, runningMs: number): void {
    this.#computedMs += Math.min(time - this.#checkedAt, MAX_GAP_MS, runningMs);
    this.#checkedAt = time;
  }

  /** Whether it was spent on computing, and not on waiting for a core. */
  isSpent(runningMs: number): boolean {
    return this.#computedMs >= SLICE_MS || runningMs >= STALL_MS;
  }

  /** Whether one more quick call fits. */
  get hasRoom(): boolean {
    return this.#computedMs < SLICE_MS / 2;
  }

  /** After a wait, computing counts from nothing. */
  forgetComputing(): void {
    this.#computedMs = 0;
  }
}
