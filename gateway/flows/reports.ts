import type { EventEmitter } from "node:events";
import type { Invocation } from "../invoke/operation.ts";
import type { Run, RunStatus, StepAttempt } from "./ledger/rows.ts";

/** What background work tells those who watch it. Times are milliseconds since 1970. */
export type Reports = EventEmitter<{
  /** An attempt at a run has left it with `status`. */
  attempt: [{ run: Run; status: Exclude<RunStatus, "running">; startedAt: number; endedAt: number }];
  /** A step's function has returned or thrown, in a run or in an HTTP request. A replayed step is not reported. */
  step: [StepAttempt & { invocation: Invocation; name: string; attempt: number; endedAt: number }];
}>;
