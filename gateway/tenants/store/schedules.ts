import type { Move, Schedules, StoredSchedule } from "../../background/tenants/link.ts";
import type { Database } from "../../store/index.ts";

const PAGE = 200;

const NEXT_PAGE = `SELECT tenant_uid, name, cron, timezone, due_ms FROM mik_scripts
  WHERE due_ms >= $1 AND due_ms <= $4 AND (due_ms, tenant_uid, name) > ($1, $2, $3)
  ORDER BY due_ms, tenant_uid, name LIMIT ${PAGE}`;

const WITH_TENANTS = `SELECT t.id AS tenant, t.uid AS "tenantUid", limits, name, cron, timezone, due_ms AS "dueMs",
    (SELECT count(*) FROM mik_scripts o WHERE o.tenant_uid = t.uid AND o.name < s.name AND o.cron IS NOT NULL) AS rank
  FROM (${NEXT_PAGE}) AS s JOIN mik_tenants t ON t.uid = s.tenant_uid ORDER BY due_ms, t.uid, name`;

export class ScheduleTable implements Schedules {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async firstDue(): Promise<number | undefined> {
    const sql = "SELECT due_ms FROM mik_scripts WHERE due_ms IS NOT NULL ORDER BY due_ms LIMIT 1";
    return (await this.#database.read<{ due_ms: number }>(sql))[0]?.due_ms;
  }

  async *between(fromMs: number, toMs: number): AsyncGenerator<StoredSchedule[]> {
    for (let after = [fromMs, "", ""]; ; ) {
      const page = await this.#database.read<StoredSchedule>(WITH_TENANTS, [...after, toMs]);
      if (page.length > 0) yield page;
      const last = page[PAGE - 1];
      if (!last) return;
      after = [last.dueMs, last.tenantUid, last.name];
    }
  }

  /** It is not among the tenants' changes, since what they serve stays the same. */
  async move(moves: Move[]): Promise<void> {
    if (moves.length === 0) return;
    const sql = `UPDATE mik_scripts SET due_ms = $6
      WHERE tenant_uid = $1 AND name = $2 AND cron = $3 AND timezone = $4 AND due_ms = $5`;
    await this.#database.write(
      moves.map(([{ tenantUid, name, cron, timezone, dueMs }, nextMs]) => ({
        sql,
        values: [tenantUid, name, cron, timezone, dueMs, Number.isFinite(nextMs) ? nextMs : null],
      })),
    );
  }
}
