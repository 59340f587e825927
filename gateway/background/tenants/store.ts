/** Statements on tenants' runs that several parts need. */
import type { Database, Statement } from "../../store/index.ts";
import { deleteRows } from "../store/queries.ts";
import type { RunStatus } from "../store/run.ts";

/** What one tenant's unfinished runs may store. Its completed runs may keep as much, and so may its failed ones. */
export const MAX_TENANT_BYTES = 256 * 2 ** 20;

const RECORD_SIZE = `UPDATE mik_tenant_runs SET bytes = octet_length(input) + coalesce(octet_length(result), 0) + (
    SELECT coalesce(sum(octet_length(name) + octet_length(attempts) + octet_length(s.result)
      + coalesce(octet_length(sealed), 0)), 0)
    FROM mik_tenant_steps s WHERE run = $1) + (
    SELECT coalesce(sum(octet_length(page)), 0) FROM mik_tenant_waits WHERE run = $1)
  WHERE id = $1`;

/** Records a run's size once an attempt is over. A completed run never replays, so its sealed steps go. */
export function recordSize(id: string, status: RunStatus): Statement[] {
  const unseal = "UPDATE mik_tenant_steps SET sealed = NULL WHERE run = $1 AND sealed IS NOT NULL";
  return (status === "completed" ? [unseal, RECORD_SIZE] : [RECORD_SIZE]).map((sql) => ({ sql, values: [id] }));
}

/** All that background work stores for a tenant. The runs go first, since a bundle is only stored for a run that exists. */
export async function removeRunsOf(database: Database, uid: string): Promise<void> {
  await deleteRows(database, "mik_tenant_runs", "tenant_uid = $1", [uid]);
  const deletions = ["mik_tenant_bundles WHERE tenant_uid", "mik_signals WHERE owner"];
  await database.write(deletions.map((rows) => ({ sql: `DELETE FROM ${rows} = $1`, values: [uid] })));
}
