import type { Config } from "../../config/index.ts";
import { type Database, placeholders } from "../../store/index.ts";
import { DAY_MS, DELETED_AT_ONCE, deleteRows } from "../store/queries.ts";
import { MAX_TENANT_BYTES } from "./store.ts";

/** For each tenant, of completed runs and of failed ones, unless `keep_runs` is less. */
const MAX_KEPT = 1000;
/** A run with `once` stays this long, so that a firing or a delivery that is repeated after a crash still finds it. */
const ONCE_MS = 10 * 60_000;
const TENANTS_AT_ONCE = 50;

const IS_FORGETTABLE = `ended_at IS NOT NULL AND (once IS NULL OR created_at < $1)`;

/** Gives the function that applies `keep_days` and `keep_runs` to each tenant's runs apart from everyone else's. */
export function tenantRetention(database: Database, { keep_days, keep_runs }: Config["runs"]): () => Promise<void> {
  const kept = Math.min(keep_runs, MAX_KEPT);
  let lookedAt = Date.now();

  async function trim(uid: string, status: string): Promise<void> {
    const newestFirst = "OVER (ORDER BY ended_at DESC, id DESC)";
    const ranked = `SELECT id, row_number() ${newestFirst} AS place, sum(bytes) ${newestFirst} AS total
      FROM mik_tenant_runs WHERE tenant_uid = $1 AND status = $2`;
    const sql = `SELECT id FROM (${ranked}) AS ranked WHERE place > $3 OR total > ${MAX_TENANT_BYTES}`;
    const surplus = (await database.read<{ id: string }>(sql, [uid, status, kept])).map(({ id }) => id);
    while (surplus.length > 0) {
      const ids = surplus.splice(0, DELETED_AT_ONCE);
      const sql = `DELETE FROM mik_tenant_runs WHERE ${IS_FORGETTABLE} AND id IN (${placeholders(ids.length, 2)})`;
      await database.write([{ sql, values: [Date.now() - ONCE_MS, ...ids] }]);
    }
  }

  /** Only a tenant whose run has ended lately can have come to have too many. */
  async function trimRecent(since: number): Promise<void> {
    const recent = await database.read<{ tenant_uid: string }>(
      "SELECT DISTINCT tenant_uid FROM mik_tenant_runs WHERE ended_at IS NOT NULL AND ended_at >= $1",
      [since],
    );
    while (recent.length > 0) {
      const uids = recent.splice(0, TENANTS_AT_ONCE).map(({ tenant_uid }) => tenant_uid);
      const over = await database.read<{ tenant_uid: string; status: string }>(
        `SELECT tenant_uid, status FROM mik_tenant_runs
          WHERE tenant_uid IN (${placeholders(uids.length, 2)}) AND status IN ('completed', 'failed')
          GROUP BY tenant_uid, status HAVING count(*) > $1 OR sum(bytes) > ${MAX_TENANT_BYTES}`,
        [kept, ...uids],
      );
      for (const { tenant_uid, status } of over) await trim(tenant_uid, status);
    }
  }

  return async () => {
    const time = Date.now();
    await deleteRows(database, "mik_tenant_runs", `${IS_FORGETTABLE} AND ended_at < $2`, [
      time - ONCE_MS,
      Math.floor(time - keep_days * DAY_MS),
    ]);
    await trimRecent(Math.min(lookedAt, time) - ONCE_MS);
    lookedAt = time;
  };
}
