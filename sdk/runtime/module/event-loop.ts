import clock from "mik:host/clock@0.1.0";
import { exchanges } from "./exchanges.ts";
import { timers } from "./globals.ts";
import { runJobs } from "./promise.ts";

function runTimer(): void {
  try {
    timers.runDue();
  } catch (thrown) {
    console.error("Uncaught", thrown);
  }
}

/** Runs promise jobs, timers and outbound requests until `isDone`, or until nothing is left that could make it so. */
export function runUntil(isDone: () => boolean): void {
  for (runJobs(); !isDone(); runJobs()) {
    const dueMs = timers.nextDueMs();
    if (!exchanges.isIdle()) exchanges.awaitOne(dueMs);
    else if (dueMs === undefined) return;
    else if (dueMs > 0) clock.sleep(dueMs);
    runJobs();
    if (!isDone()) runTimer();
  }
}

/** Work that a request leaves unfinished ends with it, also in a module whose memory is not reset. */
export function dropUnfinished(): void {
  timers.clear();
  exchanges.clear();
}
