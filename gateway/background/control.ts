/** What an operator, or the tenant whose run it is, can do to a run. */
import { UNDO_PREFIX } from "../../sdk/runtime/step-protocol.ts";
import type { Fault } from "../core/fault.ts";
import type { Statement } from "../store/index.ts";
import type { Engine } from "./engine.ts";
import { newTicket } from "./ids.ts";
import { queueOf } from "./parts.ts";
import { findRun } from "./store/queries.ts";
import { isOfTenant, type Run, type RunError, tablesOf } from "./store/run.ts";
import { recordSize } from "./tenants/store.ts";
import { dropWaits } from "./waits/store.ts";

const CANCELLED: RunError = { code: "CANCELLED", message: "The run was cancelled." };

export const OVERLAP: Fault = { code: "CONFLICT", detail: "The schedule has a run that has not ended." };

const ENDED: Fault = { code: "CONFLICT", detail: "The run has ended already." };
const UNDOING: Fault = { code: "CONFLICT", detail: "The run has failed already, and its steps are being undone." };
const UNDONE: Fault = {
  code: "CONFLICT",
  detail: "The run's steps have been undone, so it cannot go on from them. Start a new run.",
};

/** A run that has steps to undo is queued for that, and fails once it is done. */
export async function cancelRun(engine: Engine, run: Run): Promise<Fault | undefined> {
  const { database, workers } = engine;
  if (run.ended_at !== null) return ENDED;
  if (run.undo === "running") return UNDOING;
  const mustUndo = run.undo === "ready";
  const job = { ...run, ticket: newTicket(), due_at: Date.now() };
  const changes = mustUndo ? "status = 'queued', due_at = $2, undo = 'running'" : "status = 'failed', ended_at = $2";
  const sql = `UPDATE ${tablesOf(run).runs} SET ${changes}, ticket = $3, error = $4
    WHERE id = $1 AND ended_at IS NULL AND coalesce(undo, '') = $5 RETURNING attempt`;
  const written = await database.write<"changed">([
    { sql, values: [run.id, job.due_at, job.ticket, JSON.stringify(CANCELLED), run.undo ?? ""], orElse: "changed" },
    dropWaits(run),
    ...(isOfTenant(run) ? recordSize(run.id, "failed") : []),
    ...(mustUndo ? await queueOf(run, engine).enqueue([job]) : []),
  ]);
  if (written === "changed") {
    const current = await findRun(database, run.id);
    return current ? cancelRun(engine, current) : ENDED;
  }
  for (const worker of workers) worker.abandon(run.id, Number(written[0]?.[0]?.attempt));
  if (mustUndo) engine.wake([run]);
  return undefined;
}

/**
 * Finished steps stay finished, and waits go on. The other steps, and the run, have all their retries again. Of a run that
 * could not be undone, only the undos that failed are tried again.
 */
export async function retryRun(engine: Engine, run: Run, onLatestVersion: boolean): Promise<Fault | undefined> {
  if (run.undo === "completed") return UNDONE;
  const { runs, steps, waits } = tablesOf(run);
  const job = { ...run, ticket: newTicket(), due_at: Date.now() };
  const sameOwner = isOfTenant(run) ? `AND other.tenant_uid = ${runs}.tenant_uid` : "";
  const [changes, forgotten] =
    run.undo === "failed"
      ? ["undo = 'running', undo_failures = 0", `name LIKE '${UNDO_PREFIX}%'`]
      : ["failures = 0, error = NULL, result = NULL", `position NOT IN (SELECT position FROM ${waits} WHERE run = $1)`];
  const isAsRead = "id = $1 AND status = 'failed' AND ticket = $2";
  const statements: Statement<"not failed" | "overlap">[] = [
    { sql: `SELECT 1 FROM ${runs} WHERE ${isAsRead}`, values: [run.id, run.ticket], orElse: "not failed" },
    {
      sql: `UPDATE ${runs} SET status = 'queued', ticket = $3, due_at = $4, version = $5, ended_at = NULL, ${changes}
        WHERE ${isAsRead}
          AND NOT EXISTS (SELECT 1 FROM ${runs} other WHERE schedule = $6 AND ended_at IS NULL ${sameOwner})`,
      values: [run.id, run.ticket, job.ticket, job.due_at, onLatestVersion ? null : run.version, run.schedule],
      orElse: run.schedule ? "overlap" : "not failed",
    },
    { sql: `DELETE FROM ${steps} WHERE run = $1 AND status <> 'completed' AND ${forgotten}`, values: [run.id] },
  ];
  const written = await engine.database.write([...statements, ...(await queueOf(run, engine).enqueue([job]))]);
  if (written === "not failed") return { code: "CONFLICT", detail: "Only a run that has failed can be retried." };
  if (written === "overlap") return OVERLAP;
  engine.wake([run]);
  return undefined;
}
