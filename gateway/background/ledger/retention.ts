import type { Config } from "../../config/index.ts";
import type { Database } from "../../store/index.ts";

const DAY_MS = 24 * 60 * 60 * 1000;
/** Deleting in small parts lets other writes in between. */
const DELETED_AT_ONCE = 500;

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
