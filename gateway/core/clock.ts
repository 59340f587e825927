// The global of this name is a getter, which would cost as much again as the reading.
import { performance } from "node:perf_hooks";

/** The longest delay that `setTimeout` takes. It runs a longer one at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

const offsetMs = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** Monotonic milliseconds that mean the same on every thread, so a deadline can cross between them. */
export function now(): number {
  return offsetMs + performance.now();
}

/** A smaller difference between the two clocks is drift, or a pause between reading one and the other. */
const MIN_STEP_MS = 250;

/** Notices when the system clock is set, by comparing it with the monotonic one. */
export class ClockSteps {
  #leadMs = Date.now() - now();

  /** How far the system clock has been set since the last step that this reported. Negative if it was set back. */
  take(time = Date.now()): number {
    const stepMs = time - now() - this.#leadMs;
    if (Math.abs(stepMs) < MIN_STEP_MS) return 0;
    this.#leadMs += stepMs;
    return Math.round(stepMs);
  }
}
