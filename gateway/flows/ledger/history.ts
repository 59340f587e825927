/** Reading runs, and forgetting old ones. */
import type { Config } from "../../config/index.ts";
import type { Database } from "../../store/index.ts";
import type { Run, RunStatus } from "./rows.ts";

const DAY_MS = 24 * 60 * 60 * 1000;
/** Deleting in small parts lets other writes in between. */
const DELETED_AT_ONCE = 500;

const FILTERS = ["status", "kind", "target", "schedule", "event", "parent", "before"] as const;
const SUMMARY = `id, status, kind, target, schedule, event, parent, depth, retries, attempt, failures, version,
  created_at, due_at, started_at, ended_at, error`;

export type RunSummary = Omit<Run, "input" | "result" | "ticket" | "once" | "backoff_ms">;

/** `before` is a run's id: only older runs are listed. */
export type RunFilter = Partial<Record<(typeof FILTERS)[number], string>>;

export async function findRun(database: Database, id: string): Promise<Run | undefined> {
  return (await database.read<Run>("SELECT * FROM mik_runs WHERE id = $1", [id]))[0];
}

/** Newest first. */
export function listRuns(database: Database, filter: RunFilter, limit: number): Promise<RunSummary[]> {
  const keys = FILTERS.filter((key) => filter[key] !== undefined);
  const conditions = keys.map((key, index) => `${key === "before" ? "id <" : `${key} =`} $${index + 2}`);
  const where = conditions.length > 0 ? `WHERE ${conditions.join(" AND ")}` : "";
  const values = [limit, ...keys.map((key) => filter[key] as string)];
  return database.read(`SELECT ${SUMMARY} FROM mik_runs ${where} ORDER BY id DESC LIMIT $1`, values);
}

export async function countRuns(database: Database): Promise<Record<RunStatus, number>> {
  const rows = await database.read("SELECT status, count(*) AS runs FROM mik_runs GROUP BY status");
  const counts = Object.fromEntries(rows.map(({ status, runs }) => [status, runs]));
  return { queued: 0, running: 0, completed: 0, failed: 0, ...counts };
}

/** Completed and failed runs are counted apart, so that a flood of the first pushes out none of the second. */
export async function forgetOldRuns(database: Database, { keep_days, keep_runs }: Config["runs"]): Promise<void> {
  const ended = "FROM mik_runs WHERE status = $1 AND ended_at IS NOT NULL";
  const old = `SELECT id ${ended} AND (ended_at, id) <= ($2, $3) LIMIT ${DELETED_AT_ONCE}`;
  for (const status of ["completed", "failed"]) {
    const [surplus] = await database.read<{ ended_at: number; id: string }>(
      `SELECT ended_at, id ${ended} ORDER BY ended_at DESC, id DESC LIMIT 1 OFFSET $2`,
      [status, keep_runs],
    );
    const expired = { ended_at: Math.floor(Date.now() - keep_days * DAY_MS), id: "" };
    const last = surplus && surplus.ended_at >= expired.ended_at ? surplus : expired;
    const values = [status, last.ended_at, last.id];
    while ((await database.read(old, values)).length > 0) {
      await database.write([{ sql: `DELETE FROM mik_runs WHERE id IN (${old}) AND ended_at IS NOT NULL`, values }]);
    }
  }
}
