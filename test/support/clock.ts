/** The wall clock, for tests whose outcome would otherwise depend on when they run, or how fast. */
import { setTimeout as delay } from "node:timers/promises";

const DAY_MS = 86_400_000;
/** Longer than any test takes to use up a quota. */
const MARGIN_MS = 60_000;

/** Waits out the last minute of a day in UTC, at whose end a daily quota starts again. */
export async function avoidMidnight() {
  const leftMs = DAY_MS - (Date.now() % DAY_MS);
  if (leftMs < MARGIN_MS) await delay(leftMs + 100);
}

/** Sets `Date.now` ahead until the test ends, and so the clock of a gateway in this process. */
export function setClockAhead(t, ms) {
  const { now } = Date;
  Date.now = () => now() + ms;
  t.teardown(() => Object.assign(Date, { now }));
}
