import { randomUUID } from "node:crypto";
import { IS_HELD, type Lease } from "./lease.ts";
import type { EngineParts } from "./parts.ts";
import type { Verdict } from "./verdict.ts";

const SETTLE = `UPDATE mik_runs SET status = $3, ticket = $4, due_at = $5, ended_at = $6, failures = $7, version = $8,
  error = $9, result = $10 WHERE ${IS_HELD}`;

/** Stores an attempt's verdict and the runs that follow from it, together. False if the run was no longer held. */
export async function settle(lease: Lease, verdict: Verdict, parts: EngineParts): Promise<boolean> {
  const { database, queue, intake, wake } = parts;
  const { run } = lease;
  const { status, dueAt, error, result = null, followers = [] } = verdict;
  const job = { ...run, ticket: randomUUID(), due_at: dueAt ?? run.due_at };
  const isOver = status !== "queued";
  const lastError = error ? JSON.stringify(error) : isOver ? null : run.error;
  const failures = run.failures + (error ? 1 : 0);
  const values = [run.id, run.attempt, status, job.ticket, job.due_at, isOver ? Date.now() : null, failures];
  const written = await database.write<string>([
    { sql: SETTLE, values: [...values, await lease.version(), lastError, result], orElse: "lost" },
    ...(isOver ? (await intake.admit(followers)).statements : await queue.enqueue([job])),
  ]);
  if (written === "lost") return false;
  if (!isOver || followers.length > 0) wake(dueAt);
  return true;
}
