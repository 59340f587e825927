/** Decides what becomes of a run after an attempt, and stores that. */

import { randomUUID } from "node:crypto";
import type { Step } from "../capabilities/steps/policy.ts";
import type { Config } from "../config/index.ts";
import { backoffDelayMs, STORE_RETRY_MS } from "../core/backoff.ts";
import { type Fault, isFault, statusOf } from "../core/fault.ts";
import { runsOfTriggers } from "./events.ts";
import type { Journal } from "./journal.ts";
import { IS_HELD, type Lease } from "./lease.ts";
import type { NewRun, Run, RunError } from "./ledger/rows.ts";
import type { EngineParts } from "./parts.ts";

const MAX_STACK_CHARS = 4000;

/** A response, with its body as JSON. */
export interface Reply {
  status: number;
  json: string;
}

/** The next state of a run, after an attempt. */
export interface RunVerdict {
  status: "queued" | "completed" | "failed";
  /** For a run that is queued again. */
  dueAt?: number;
  result?: string;
  /** An attempt that has one counts against the run's retries. */
  error?: RunError;
  /** The runs of the events that it triggers. */
  triggered?: NewRun[];
}

interface EndedAttempt {
  lease: Lease;
  journal: Journal;
  triggers: string[];
  config: Config;
}

function errorOf({ code, detail, cause }: Fault): RunError {
  const stack = cause === detail ? undefined : cause?.slice(0, MAX_STACK_CHARS);
  const thrown = code === "SCRIPT_ERROR" ? stack?.split("\n", 1)[0] : undefined;
  return { code, message: thrown || detail, stack };
}

function stepError({ name, attempts }: Step): RunError {
  const { message = "", stack } = attempts.at(-1)?.error ?? {};
  return { code: "STEP_FAILED", message, step: name, stack };
}

/** Whether an error status would only come again on a retry. */
function isFinal(status: number): boolean {
  return status < 500 && status !== 408 && status !== 429;
}

/** Whether a guard or the pool refused the call, so that none of the guest's code ran. */
function wasRefused({ code, limit, relayed }: Fault): boolean {
  return !relayed && (code === "RATE_LIMITED" || code === "CIRCUIT_OPEN" || (code === "TIMEOUT" && !limit));
}

function failure(run: Run, error: RunError, mayRetry = true): RunVerdict {
  if (!mayRetry || run.failures >= run.retries) return { status: "failed", error };
  return { status: "queued", dueAt: Date.now() + backoffDelayMs(run.backoff_ms, run.failures + 1), error };
}

export function postponed(delayMs: number): RunVerdict {
  return { status: "queued", dueAt: Date.now() + delayMs };
}

function judgeFault({ lease: { run, interruption, isRecalled }, journal }: EndedAttempt, fault: Fault): RunVerdict {
  if (interruption === "paused" && Number.isFinite(journal.resumeAt)) {
    return postponed(Math.max(0, journal.resumeAt - Date.now()));
  }
  if (journal.fatalStep) return failure(run, stepError(journal.fatalStep), false);
  if (isRecalled && fault.code === "CANCELLED") return postponed(0);
  if (wasRefused(fault)) return postponed((fault.retryAfterSecs ?? 1) * 1000);
  // Limits apply to each attempt, so a run that timed out after making progress has not failed.
  if (fault.code === "TIMEOUT" && fault.limit && journal.progress > 0) return postponed(0);
  // Another gateway of a cluster may have the script already.
  const isMissing = fault.code === "SCRIPT_NOT_FOUND" || fault.code === "MODULE_NOT_FOUND";
  return failure(run, errorOf(fault), isMissing || !isFinal(statusOf(fault)));
}

export function judge(attempt: EndedAttempt, reply: Reply | Fault): RunVerdict {
  const { lease, triggers, config } = attempt;
  const { run } = lease;
  if (lease.interruption === "unstored") return postponed(STORE_RETRY_MS);
  if (isFault(reply)) return judgeFault(attempt, reply);
  const { status, json: result } = reply;
  if (status >= 400) {
    const error = { code: "ERROR_RESPONSE", message: `The ${run.kind} responded with the status ${status}.` };
    return { ...failure(run, error, !isFinal(status)), result };
  }
  const triggered = runsOfTriggers(config, triggers, result, run);
  return isFault(triggered)
    ? { status: "failed", error: errorOf(triggered), result }
    : { status: "completed", result, triggered };
}

const SETTLE = `UPDATE mik_runs SET status = $3, ticket = $4, due_at = $5, ended_at = $6, failures = $7, version = $8,
  error = $9, result = $10 WHERE ${IS_HELD}`;

/** Stores an attempt's verdict and the runs that follow from it, together. False if the run was no longer held. */
export async function settle(lease: Lease, verdict: RunVerdict, parts: EngineParts): Promise<boolean> {
  const { database, queue, intake, wake } = parts;
  const { run } = lease;
  const { status, dueAt, error, result = null, triggered = [] } = verdict;
  const job = { ...run, ticket: randomUUID(), due_at: dueAt ?? run.due_at };
  const isOver = status !== "queued";
  const lastError = error ? JSON.stringify(error) : isOver ? null : run.error;
  const failures = run.failures + (error ? 1 : 0);
  const values = [run.id, run.attempt, status, job.ticket, job.due_at, isOver ? Date.now() : null, failures];
  const written = await database.write<string>([
    { sql: SETTLE, values: [...values, await lease.version(), lastError, result], orElse: "lost" },
    ...(isOver ? (await intake.admit(triggered)).statements : await queue.enqueue([job])),
  ]);
  if (written === "lost") return false;
  if (!isOver || triggered.length > 0) wake(dueAt);
  return true;
}
