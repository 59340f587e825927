const offsetMs = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** Monotonic milliseconds that mean the same on every thread, so a deadline can cross between them. */
export function now(): number {
  return offsetMs + performance.now();
}
