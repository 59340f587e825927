/** Reads, counts and prunes the stored runs, and reads and saves their steps. */

import type { Step } from "../../capabilities/steps/policy.ts";
import type { Config } from "../../config/index.ts";
import { type Database, placeholders, type Statement, type Value } from "../../store/index.ts";
import { type NewRun, PLATFORM_TABLES, type Run, type RunStatus, type Tables, TENANT_TABLES, tablesOf } from "./run.ts";

/** A page of whole runs ends with the run that takes it past this size. */
const PAGE_BYTES = 8 * 2 ** 20;

export const DAY_MS = 24 * 60 * 60 * 1000;
/** Deleting in small parts lets other writes in between. */
export const DELETED_AT_ONCE = 500;

const CONDITIONS = {
  tenantUid: "tenant_uid =",
  status: "status =",
  kind: "kind =",
  target: "target =",
  schedule: "schedule =",
  event: "event =",
  parent: "parent =",
  before: "id <",
  after: "id >",
};

const SUMMARY = `id, status, kind, target, schedule, event, parent, depth, retries, attempt, failures, version,
  created_at, due_at, started_at, ended_at, error, undo`;

/** The approximate size of one of the platform's runs, with its steps. A tenant's has its size in a column. */
const BYTES = `octet_length(input) + coalesce(octet_length(result), 0) + (
  SELECT coalesce(sum(octet_length(name) + octet_length(attempts) + octet_length(mik_steps.result)), 0)
  FROM mik_steps WHERE run = mik_runs.id) + (
  SELECT coalesce(sum(octet_length(page)), 0) FROM mik_waits WHERE run = mik_runs.id)`;

export type RunSummary = Omit<Run, "input" | "result" | "ticket" | "once" | "backoff_ms" | "wakes" | "undo_failures">;

/** `before` and `after` are ids of runs. Without `tenantUid` or `platformOnly`, it takes everyone's runs. */
export type RunFilter = Partial<Record<keyof typeof CONDITIONS, string>> & { platformOnly?: true };

/** `ASC` is oldest first. */
type Order = "ASC" | "DESC";

function tablesFor({ tenantUid, platformOnly }: RunFilter): Tables[] {
  if (tenantUid !== undefined) return [TENANT_TABLES];
  return platformOnly ? [PLATFORM_TABLES] : [PLATFORM_TABLES, TENANT_TABLES];
}

function sortById<Shape extends { id: string }>(rows: Shape[], order: Order): Shape[] {
  return rows.sort((a, b) => (a.id < b.id === (order === "ASC") ? -1 : 1));
}

/** The first `limit` runs that fit, from both tables. The ids are found first, which an index can do alone. */
async function select<Shape extends { id: string }>(
  database: Database,
  columns: { platform: string; tenant: string },
  filter: RunFilter,
  limit: number,
  order: Order,
): Promise<Shape[]> {
  const keys = (Object.keys(CONDITIONS) as (keyof typeof CONDITIONS)[]).filter((key) => filter[key] !== undefined);
  const conditions = keys.map((key, index) => `${CONDITIONS[key]} $${index + 2}`);
  const where = conditions.length > 0 ? `WHERE ${conditions.join(" AND ")}` : "";
  const values: Value[] = [limit, ...keys.map((key) => filter[key] as string)];
  const found = tablesFor(filter).map((tables) => {
    const ids = `SELECT id FROM ${tables.runs} ${where} ORDER BY id ${order} LIMIT $1`;
    const wanted = tables === TENANT_TABLES ? `${columns.tenant}, tenant_uid` : columns.platform;
    return database.read<Shape>(`SELECT ${wanted} FROM ${tables.runs} WHERE id IN (${ids})`, values);
  });
  return sortById((await Promise.all(found)).flat(), order).slice(0, limit);
}

/** The rows that belong to `runs`, each from the table of its run's owner. */
export async function readFor<Shape>(
  database: Database,
  runs: Pick<Run, "id" | "tenant_uid">[],
  sql: (tables: Tables, ids: string) => string,
): Promise<Shape[]> {
  const found = [PLATFORM_TABLES, TENANT_TABLES].map((tables) => {
    const ids = runs.filter((run) => tablesOf(run) === tables).map(({ id }) => id);
    return ids.length > 0 ? database.read<Shape>(sql(tables, placeholders(ids.length)), ids) : [];
  });
  return (await Promise.all(found)).flat();
}

/** With `tenantUid`, only a run of that tenant's. */
export async function findRun(database: Database, id: string, tenantUid?: string): Promise<Run | undefined> {
  for (const { runs } of tablesFor({ tenantUid })) {
    const [run] = await database.read<Run>(`SELECT * FROM ${runs} WHERE id = $1`, [id]);
    if (run && (tenantUid ?? run.tenant_uid) === run.tenant_uid) return run;
  }
  return undefined;
}

/** The id of the run that has this `once`. */
export async function findOnce(database: Database, { once, tenant_uid }: NewRun): Promise<string | undefined> {
  const sql = tenant_uid
    ? "SELECT id FROM mik_tenant_runs WHERE once = $1 AND tenant_uid = $2"
    : "SELECT id FROM mik_runs WHERE once = $1";
  const values = [once as string, ...(tenant_uid ? [tenant_uid] : [])];
  return (await database.read<{ id: string }>(sql, values))[0]?.id;
}

/** Newest first. */
export function listRuns(database: Database, filter: RunFilter, limit: number): Promise<RunSummary[]> {
  return select(database, { platform: SUMMARY, tenant: `${SUMMARY}, tenant` }, filter, limit, "DESC");
}

/** Whole runs, and fewer than `limit` where they and their steps are large. */
export async function readRuns(database: Database, filter: RunFilter, limit: number, order: Order): Promise<Run[]> {
  const columns = { platform: `id, ${BYTES} AS bytes`, tenant: "id, bytes" };
  const sized = await select<Pick<Run, "id" | "tenant_uid"> & { bytes: number }>(
    database,
    columns,
    filter,
    limit,
    order,
  );
  let room = PAGE_BYTES;
  const fitting = sized.filter(({ bytes }) => {
    const fits = room > 0;
    room -= bytes;
    return fits;
  });
  const whole = await readFor<Run>(database, fitting, ({ runs }, ids) => `SELECT * FROM ${runs} WHERE id IN (${ids})`);
  return sortById(whole, order);
}

export async function countRuns(database: Database): Promise<Record<RunStatus, number>> {
  const counts = { queued: 0, running: 0, waiting: 0, completed: 0, failed: 0 };
  // One statement, so that a run that starts another is not missed between two.
  const sql = tablesFor({}).map(({ runs }) => `SELECT status, count(*) AS runs FROM ${runs} GROUP BY status`);
  const rows = await database.read<{ status: RunStatus; runs: number }>(sql.join(" UNION ALL "));
  for (const { status, runs } of rows) counts[status] += runs;
  return counts;
}

/** Deletes the rows that fit `condition`, a part at a time. Those that belong to a run go with it. */
export async function deleteRows(database: Database, table: string, condition: string, values: Value[]): Promise<void> {
  const part = `SELECT id FROM ${table} WHERE ${condition} LIMIT ${DELETED_AT_ONCE}`;
  const sql = `DELETE FROM ${table} WHERE id IN (${part}) AND ${condition}`;
  while ((await database.read(part, values)).length > 0) await database.write([{ sql, values }]);
}

/** Applies `keep_days` and `keep_runs`. Completed and failed runs are counted apart, so successes evict no failures. */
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

type StepRow = Omit<Step, "attempts"> & { run: string; attempts: string };

/** A step as its row has it. Only a tenant's has `sealed`. */
export type StoredStep = Step & { sealed?: string | null };

function readStepRows(database: Database, runs: Run[]): Promise<StepRow[]> {
  return readFor(database, runs, ({ steps }, ids) => `SELECT * FROM ${steps} WHERE run IN (${ids}) ORDER BY position`);
}

/** The steps of each of `runs` in order, by its id. */
export async function readSteps(database: Database, runs: Run[]): Promise<Map<string, StoredStep[]>> {
  const steps = new Map(runs.map(({ id }): [string, StoredStep[]] => [id, []]));
  for (const { run, attempts, ...step } of await readStepRows(database, runs)) {
    steps.get(run)?.push({ ...step, attempts: JSON.parse(attempts) });
  }
  return steps;
}

export function saveStep(run: string, { name, position, status, due_at, attempts, result }: Step): Statement {
  return {
    sql: `INSERT INTO mik_steps VALUES ($1, $2, $3, $4, $5, $6, $7)
      ON CONFLICT (run, name) DO UPDATE SET status = $4, due_at = $5, attempts = $6, result = $7`,
    values: [run, name, position, status, due_at, JSON.stringify(attempts), result],
  };
}
