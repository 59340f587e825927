import { findRun } from "../background/store/queries.ts";
import { PLATFORM_TABLES, type Run, TENANT_TABLES } from "../background/store/run.ts";
import type { Database } from "../store/index.ts";

const MAX_FOUND = 20;
/** Lists show this many of an id's last digits. */
const END_OF_ID = /^[0-9a-f]{6,28}$/;

/** The newest runs whose id ends in `text`, or that were started with it as their `id`. With `tenantUid`, only that tenant's. */
export async function searchRuns(database: Database, text: string, tenantUid: string | undefined): Promise<Run[]> {
  // How `onceOf` ends for any script, without an event.
  const endOfOnce = JSON.stringify([0, "", text]).slice("[0".length);
  const values = [END_OF_ID.test(text) ? `%${text}` : "", [...endOfOnce].length - 1, endOfOnce];
  const fits = "(id LIKE $1 OR substr(once, length(once) - CAST($2 AS integer)) = $3)";
  const sql = tenantUid
    ? `SELECT id FROM ${TENANT_TABLES.runs} WHERE tenant_uid = $4 AND ${fits}`
    : [PLATFORM_TABLES, TENANT_TABLES].map(({ runs }) => `SELECT id FROM ${runs} WHERE ${fits}`).join(" UNION ALL ");
  const found = await database.read<{ id: string }>(
    `${sql} ORDER BY id DESC LIMIT ${MAX_FOUND}`,
    tenantUid ? [...values, tenantUid] : values,
  );
  const runs: Run[] = [];
  for (const { id } of found) {
    const run = await findRun(database, id, tenantUid);
    if (run) runs.push(run);
  }
  return runs;
}
