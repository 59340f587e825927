import { STORE_RETRY_MS } from "../core/backoff.ts";
import { now } from "../core/clock.ts";
import { UserError } from "../core/diagnostic.ts";
import type { Log } from "../telemetry/log.ts";

/** A store that is down fails every operation, so one line is logged for each such period. */
const LOG_EVERY_MS = 10_000;

/** Work that repeats. It gives the milliseconds until its next turn, or infinity for none. */
export type Routine = () => Promise<number>;

export interface RunningRoutine {
  stop(): void;
  /** Cuts its wait short. During a turn, it has another follow at once. */
  hurry(): void;
}

/** Runs `task` now, and again after each wait that it gives. */
export function startRoutine(task: Routine, logError: (error: unknown) => void): RunningRoutine {
  let timer: NodeJS.Timeout | undefined;
  let state: "waiting" | "working" | "hurried" | "stopped" = "waiting";
  async function turn(): Promise<void> {
    clearTimeout(timer);
    state = "working";
    const waitMs = await task().catch((error) => {
      if (state === "stopped") return 0;
      logError(error);
      state = "working";
      return STORE_RETRY_MS;
    });
    rest(waitMs);
  }
  function rest(waitMs: number): void {
    if (state === "stopped") return;
    if (state === "hurried") return void turn();
    state = "waiting";
    if (Number.isFinite(waitMs)) timer = setTimeout(turn, waitMs);
  }
  void turn();
  return {
    stop() {
      state = "stopped";
      clearTimeout(timer);
    },
    hurry() {
      if (state === "waiting") void turn();
      else if (state === "working") state = "hurried";
    },
  };
}

/** Logs the failures of background work, which has no caller to report them to. */
export function throttledErrorLog(log: Log): (error: unknown) => void {
  let quietUntil = 0;
  return (error) => {
    if (now() < quietUntil) return;
    quietUntil = now() + LOG_EVERY_MS;
    const stack = error instanceof UserError ? undefined : (error as Error).stack;
    log.error({ stack }, "Background work is held up: %s", (error as Error).message);
  };
}
