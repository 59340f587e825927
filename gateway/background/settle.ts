/** Stores what becomes of a run after an attempt. A run that has failed with steps to undo goes on until they are. */
import { MIN_UNDO_RETRIES } from "../../sdk/runtime/step-protocol.ts";
import { backoffDelayMs } from "../core/backoff.ts";
import type { Statement, Value } from "../store/index.ts";
import type { NextState } from "./attempt.ts";
import { newTicket } from "./ids.ts";
import { IS_HELD, type Lease } from "./lease.ts";
import { type EngineParts, queueOf } from "./parts.ts";
import { isOfTenant, type Run, tablesOf } from "./store/run.ts";
import { recordSize } from "./tenants/store.ts";
import { dropWaits } from "./waits/store.ts";

type Changes = Pick<Run, "status" | "due_at" | "failures" | "error" | "result" | "undo" | "undo_failures">;

function afterAttempt(run: Run, { status, dueAt = run.due_at, error, result }: NextState): Changes {
  const isOver = status === "completed" || status === "failed";
  const changes = {
    ...run,
    status,
    due_at: dueAt,
    failures: run.failures + (error ? 1 : 0),
    error: error ? JSON.stringify(error) : isOver ? null : run.error,
    result: result ?? null,
  };
  const mustUndo = status === "failed" && run.undo === "ready";
  return mustUndo ? { ...changes, status: "queued", due_at: Date.now(), undo: "running" } : changes;
}

/** The run keeps the error and the result that it failed with. */
function afterUndoing(run: Run, { status, dueAt = run.due_at, error, undo }: NextState): Changes {
  if (status === "queued" && !error) return { ...run, status, due_at: dueAt };
  const cause =
    undo === "completed" ? undefined : (error?.message ?? "A replay of the script came to none of its steps.");
  const changes = { ...run, error: JSON.stringify({ ...JSON.parse(run.error as string), undo: cause }) };
  if (undo || run.undo_failures >= MIN_UNDO_RETRIES) return { ...changes, status: "failed", undo: undo ?? "failed" };
  const undo_failures = run.undo_failures + 1;
  return {
    ...changes,
    status: "queued",
    due_at: Date.now() + backoffDelayMs(run.backoff_ms, undo_failures),
    undo_failures,
  };
}

/** A run that was woken during the attempt is due at once, since the attempt may not have seen why. */
function updateOf(run: Run, due_at: number, columns: Partial<Run>): Statement<"lost"> {
  const assignments = Object.keys(columns).map((column, index) => `${column} = $${index + 5}`);
  const sql = `UPDATE ${tablesOf(run).runs} SET ${assignments},
    due_at = CASE WHEN wakes = $3 THEN CAST($4 AS bigint) ELSE ${columns.status === "waiting" ? 0 : "$4"} END WHERE ${IS_HELD}`;
  const values = [run.id, run.attempt, run.wakes, due_at, ...(Object.values(columns) as Value[])];
  return { sql, values, orElse: "lost" };
}

/** Stores a run's next state and the runs that follow from it, together. False if the run was no longer held. */
export async function settle(lease: Lease, next: NextState, parts: EngineParts): Promise<boolean> {
  const { database, intake, wake, waker } = parts;
  const { run } = lease;
  const changes = (run.undo === "running" ? afterUndoing : afterAttempt)(run, next);
  const { status, due_at, failures, error, result, undo, undo_failures } = changes;
  const isOver = status === "completed" || status === "failed";
  const triggered = (status === "completed" && next.triggered) || [];
  const job = { ...run, ticket: newTicket(), due_at };
  const version = next.version ?? (await lease.version());
  const columns = { status, ticket: job.ticket, ended_at: isOver ? Date.now() : null, version };
  const statements: Statement<string>[] = [
    updateOf(run, due_at, { ...columns, failures, error, result, undo, undo_failures }),
  ];
  if ((isOver || undo === "running") && (lease.hasWaits || run.attempt > 1)) statements.push(dropWaits(run));
  if (isOfTenant(run)) statements.push(...recordSize(run.id, status));
  if (isOver) statements.push(...(await intake.admit(triggered)).statements);
  else if (status === "queued") statements.push(...(await queueOf(run, parts).enqueue([job])));
  else if (isOfTenant(run)) statements.push(parts.tenantQueue.endLease(run));
  if ((await database.write(statements)) === "lost") return false;
  if (status === "waiting") waker.nudge();
  else wake(isOver ? triggered : [run], isOver ? undefined : due_at);
  return true;
}
