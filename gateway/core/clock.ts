// The global of this name is a getter, which would cost as much again as the reading.
import { performance } from "node:perf_hooks";

const offsetMs = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** Monotonic milliseconds that mean the same on every thread, so a deadline can cross between them. */
export function now(): number {
  return offsetMs + performance.now();
}
