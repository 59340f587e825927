/** What an operator, or the tenant whose run it is, can do to a run. */
import type { Fault } from "../core/fault.ts";
import type { Statement } from "../store/index.ts";
import type { Engine } from "./engine.ts";
import { newTicket } from "./ids.ts";
import { isOfTenant, type Run, type RunError, tablesOf } from "./store/format.ts";
import { resize } from "./tenants/store.ts";

const CANCELLED: RunError = { code: "CANCELLED", message: "The run was cancelled." };

export const OVERLAP: Fault = { code: "CONFLICT", detail: "The schedule has a run that has not ended." };

export async function cancelRun({ database, workers }: Engine, run: Run): Promise<Fault | undefined> {
  const sql = `UPDATE ${tablesOf(run).runs} SET status = 'failed', ended_at = $2, error = $3
    WHERE id = $1 AND ended_at IS NULL`;
  const written = await database.write<"ended">([
    { sql, values: [run.id, Date.now(), JSON.stringify(CANCELLED)], orElse: "ended" },
    ...(isOfTenant(run) ? resize(run.id, "failed") : []),
  ]);
  if (written === "ended") return { code: "CONFLICT", detail: "The run has ended already." };
  for (const worker of workers) worker.abandon(run.id);
  return undefined;
}

/** Finished steps stay finished. The others, and the run, have all their retries again. */
export async function retryRun(engine: Engine, run: Run, onLatestVersion: boolean): Promise<Fault | undefined> {
  const { runs, steps } = tablesOf(run);
  const queue = isOfTenant(run) ? engine.tenantQueue : engine.queue;
  const job = { ...run, ticket: newTicket(), due_at: Date.now() };
  const sameOwner = isOfTenant(run) ? `AND other.tenant_uid = ${runs}.tenant_uid` : "";
  const statements: Statement<"not failed" | "overlap">[] = [
    { sql: `SELECT 1 FROM ${runs} WHERE id = $1 AND status = 'failed'`, values: [run.id], orElse: "not failed" },
    {
      sql: `UPDATE ${runs} SET status = 'queued', ticket = $2, due_at = $3, version = $4, failures = 0,
          ended_at = NULL, error = NULL, result = NULL
        WHERE id = $1 AND status = 'failed'
          AND NOT EXISTS (SELECT 1 FROM ${runs} other WHERE schedule = $5 AND ended_at IS NULL ${sameOwner})`,
      values: [run.id, job.ticket, job.due_at, onLatestVersion ? null : run.version, run.schedule],
      orElse: run.schedule ? "overlap" : "not failed",
    },
    { sql: `DELETE FROM ${steps} WHERE run = $1 AND status <> 'completed'`, values: [run.id] },
  ];
  const written = await engine.database.write([...statements, ...(await queue.enqueue([job]))]);
  if (written === "not failed") return { code: "CONFLICT", detail: "Only a run that has failed can be retried." };
  if (written === "overlap") return OVERLAP;
  engine.wake([run]);
  return undefined;
}
