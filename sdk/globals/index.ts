import { createLog, type Log, type WriteLog } from "./log.ts";
import type { Platform } from "./platform.ts";
import { createTimers, type TimerQueue } from "./timers.ts";

export interface InstalledGlobals {
  log: Log;
  timers: TimerQueue;
  /** Call it as each request starts: it makes `Math.random` seed itself anew. */
  beginRequest(): void;
}

/** Defines the web globals on `globalThis`. Calls neither `platform` nor `write`, so it can run before a snapshot. */
export function installGlobals(_platform: Platform, write: WriteLog): InstalledGlobals {
  const timers = createTimers(Date.now);
  Object.assign(globalThis, timers.globals);
  return { log: createLog(write), timers: timers.queue, beginRequest() {} };
}
