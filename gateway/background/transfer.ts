/** Moves the embedded engine's data into a cluster's PostgreSQL. */
import type { Config } from "../config/index.ts";
import { type Database, insertRows, placeholders, type Row, type Statement, transfer } from "../store/index.ts";
import { ClusterQueue } from "./cluster-queue.ts";
import type { Queue } from "./queue.ts";
import { RUNS } from "./store/format.ts";
import { readFor, readRuns } from "./store/queries.ts";
import {
  isOfTenant,
  PLATFORM_TABLES,
  type Run,
  type RunError,
  type Tables,
  TENANT_TABLES,
  tablesOf,
} from "./store/run.ts";
import { dropWaits } from "./waits/store.ts";

const PAGE = 500;

const SUPERSEDED: RunError = {
  code: "CONFLICT",
  message: "When the run was moved into the cluster, its schedule had an unfinished run there.",
};

export interface TransferredRuns {
  copied: number;
  /** Those of them that the cluster will go on with. */
  unfinished: number;
  /** By an earlier transfer. */
  alreadyThere: number;
}

/** Copies bundles one at a time, as they are large. Each counts as just used, so it lasts until its runs arrive. */
async function copyBundles(from: Database, to: Database): Promise<void> {
  const sql = "INSERT INTO mik_bundles VALUES ($1, $2, $3, $4) ON CONFLICT (hash) DO UPDATE SET used_at = $3";
  for (const { hash } of await from.read<{ hash: string }>("SELECT hash FROM mik_bundles")) {
    const rows = await from.read<{ format: number; bundle: string }>(
      "SELECT format, bundle FROM mik_bundles WHERE hash = $1",
      [hash],
    );
    await to.write(rows.map(({ format, bundle }) => ({ sql, values: [hash, format, Date.now(), bundle] })));
  }
}

async function copyTenantBundles(from: Database, to: Database): Promise<void> {
  const keys = await from.read("SELECT tenant_uid, hash FROM mik_tenant_bundles");
  for (const key of keys) {
    const rows = await from.read(
      "SELECT * FROM mik_tenant_bundles WHERE tenant_uid = $1 AND hash = $2",
      Object.values(key),
    );
    const used = rows.map((row) => ({ ...row, used_at: Date.now() }));
    const refresh = "ON CONFLICT (tenant_uid, hash) DO UPDATE SET used_at = excluded.used_at";
    await to.write(insertRows("mik_tenant_bundles", used, refresh));
  }
}

/** Where both stores have a schedule, the later time wins, so that no time fires twice. */
async function copySchedules(from: Database, to: Database): Promise<void> {
  const sql = `INSERT INTO mik_schedules VALUES ($1, $2)
    ON CONFLICT (timetable) DO UPDATE SET served_until = greatest(mik_schedules.served_until, $2)`;
  const rows = await from.read("SELECT timetable, served_until FROM mik_schedules");
  await to.write(rows.map((row) => ({ sql, values: Object.values(row) })));
}

/** Copies signals, to be offered anew. Their ids go in `mik_moved_runs`, so a second transfer revives none that was taken. */
async function copySignals(from: Database, to: Database): Promise<void> {
  for (const table of ["mik_relayed_signals", "mik_signals"]) {
    for (const { id } of await from.read<{ id: string }>(`SELECT id FROM ${table}`)) {
      const rows = await from.read(`SELECT * FROM ${table} WHERE id = $1`, [id]);
      const mark = {
        sql: "INSERT INTO mik_moved_runs VALUES ($1) ON CONFLICT DO NOTHING",
        values: [id],
        orElse: "moved",
      };
      const offered = rows.map((row) => ("offer_at" in row ? { ...row, offer_at: 0 } : row));
      await to.write<string>([mark, ...insertRows(table, offered, "ON CONFLICT DO NOTHING")]);
    }
  }
}

/** The runs that the cluster lacks, as it should store them. It may have made an event's run itself, from an outbox. */
async function findMissing(page: Run[], to: Database): Promise<Run[]> {
  /** Gives the test for whether the cluster has a run of the same owner with the same `key`. */
  async function sharing(key: "once" | "schedule", condition = "TRUE"): Promise<(run: Run) => boolean> {
    const nameOf = (run: Partial<Run>): string => JSON.stringify([run.tenant_uid, run[key]]);
    const select = (columns: string, { runs }: Tables): Promise<Partial<Run>[]> =>
      to.read(
        `SELECT ${columns} FROM ${runs} WHERE ${condition} AND ${key} IN (${placeholders(page.length)})`,
        page.map((run) => run[key]),
      );
    const found = [...(await select(key, PLATFORM_TABLES)), ...(await select(`tenant_uid, ${key}`, TENANT_TABLES))];
    const names = new Set(found.map(nameOf));
    return (run) => names.has(nameOf(run));
  }
  const ids = page.map(({ id }) => id);
  const marks = await to.read(`SELECT id FROM mik_moved_runs WHERE id IN (${placeholders(ids.length)})`, ids);
  const moved = new Set(marks.map(({ id }) => id));
  const isEmitted = await sharing("once");
  const isScheduleBusy = await sharing("schedule", "ended_at IS NULL");
  return page
    .filter((run) => !moved.has(run.id) && !isEmitted(run))
    .map((run): Run => {
      if (run.ended_at !== null) return run;
      if (!isScheduleBusy(run)) return run.status === "waiting" ? run : { ...run, status: "queued" };
      return { ...run, status: "failed", ended_at: Date.now(), error: JSON.stringify(SUPERSEDED) };
    });
}

/** A tenant's run needs no job, since its row is its place in the queue. */
async function insertions(runs: Run[], from: Database, queue: Queue): Promise<Statement[]> {
  const marks = runs.map(({ id }) => ({ id }));
  const statements = insertRows("mik_moved_runs", marks);
  for (const tables of [PLATFORM_TABLES, TENANT_TABLES]) {
    const own = runs.filter((run) => tablesOf(run) === tables);
    statements.push(...insertRows(tables.runs, own as unknown as Row[]));
    for (const table of [tables.steps, tables.waits, tables.sent]) {
      const rows = await readFor<Row>(from, own, (_, ids) => `SELECT * FROM ${table} WHERE run IN (${ids})`);
      statements.push(...insertRows(table, rows));
    }
  }
  statements.push(...runs.filter(({ error }) => error === JSON.stringify(SUPERSEDED)).map(dropWaits));
  return [...statements, ...(await queue.enqueue(runs.filter((run) => run.status === "queued" && !isOfTenant(run))))];
}

/** Each page is one transaction, so that a transfer that was cut short can be repeated. */
async function copyRuns(from: Database, to: Database, queue: Queue): Promise<TransferredRuns> {
  const tally = { copied: 0, unfinished: 0, alreadyThere: 0 };
  const pageAfter = (after?: string): Promise<Run[]> => readRuns(from, { after }, PAGE, "ASC");
  for (let page = await pageAfter(); page.length > 0; page = await pageAfter(page.at(-1)?.id)) {
    const missing = await findMissing(page, to);
    if (missing.length > 0) await to.write(await insertions(missing, from, queue));
    tally.copied += missing.length;
    tally.unfinished += missing.filter(({ ended_at }) => ended_at === null).length;
    tally.alreadyThere += page.length - missing.length;
  }
  return tally;
}

/** Undefined if there is no embedded file. That is only read. */
export function transferRuns(config: Config): Promise<TransferredRuns | undefined> {
  return transfer(config, RUNS, async (from, to) => {
    await copyBundles(from, to);
    await copyTenantBundles(from, to);
    await copySchedules(from, to);
    const tally = await copyRuns(from, to, new ClusterQueue(to, config));
    await copySignals(from, to);
    return tally;
  });
}
