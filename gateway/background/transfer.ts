/** Moves the embedded engine's data into a cluster's PostgreSQL. */
import type { Config } from "../config/index.ts";
import { insertRows, placeholders } from "../store/database.ts";
import { type Database, type Row, type Statement, transfer } from "../store/index.ts";
import { ClusterQueue } from "./cluster-queue.ts";
import type { Queue } from "./queue.ts";
import { RUNS, type Run, type RunError } from "./store/format.ts";
import { readRuns, readStepRows } from "./store/queries.ts";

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

/** Where both stores have a schedule, the later time wins, so that no time fires twice. */
async function copySchedules(from: Database, to: Database): Promise<void> {
  const sql = `INSERT INTO mik_schedules VALUES ($1, $2)
    ON CONFLICT (timetable) DO UPDATE SET served_until = greatest(mik_schedules.served_until, $2)`;
  const rows = await from.read("SELECT timetable, served_until FROM mik_schedules");
  await to.write(rows.map((row) => ({ sql, values: Object.values(row) })));
}

/** The runs that the cluster lacks, as it should store them. It may have made an event's run itself, from an outbox. */
async function findMissing(page: Run[], to: Database): Promise<Run[]> {
  const present = async (table: string, key: "id" | "once" | "schedule", condition = "TRUE"): Promise<Set<unknown>> => {
    const sql = `SELECT ${key} FROM ${table} WHERE ${condition} AND ${key} IN (${placeholders(page.length)})`;
    const values = page.map((run) => run[key]);
    return new Set((await to.read(sql, values)).map((row) => row[key]));
  };
  const moved = await present("mik_moved_runs", "id");
  const emitted = await present("mik_runs", "once");
  const busySchedules = await present("mik_runs", "schedule", "ended_at IS NULL");
  return page
    .filter(({ id, once }) => !moved.has(id) && !emitted.has(once))
    .map((run): Run => {
      if (run.ended_at !== null) return run;
      if (!busySchedules.has(run.schedule)) return { ...run, status: "queued" };
      return { ...run, status: "failed", ended_at: Date.now(), error: JSON.stringify(SUPERSEDED) };
    });
}

async function insertions(runs: Run[], from: Database, queue: Queue): Promise<Statement[]> {
  const ids = runs.map(({ id }) => id);
  const marks = ids.map((id) => ({ id }));
  return [
    ...insertRows("mik_moved_runs", marks),
    ...insertRows("mik_runs", runs as unknown as Row[]),
    ...insertRows("mik_steps", await readStepRows(from, ids)),
    ...(await queue.enqueue(runs.filter(({ status }) => status === "queued"))),
  ];
}

/** Each page is one transaction, so that a transfer that was cut short can be repeated. */
async function copyRuns(from: Database, to: Database, queue: Queue): Promise<TransferredRuns> {
  const tally = { copied: 0, unfinished: 0, alreadyThere: 0 };
  const pageAfter = (after?: string): Promise<Run[]> => readRuns(from, { after }, PAGE, "ASC");
  for (let page = await pageAfter(); page.length > 0; page = await pageAfter(page.at(-1)?.id)) {
    const missing = await findMissing(page, to);
    if (missing.length > 0) await to.write(await insertions(missing, from, queue));
    tally.copied += missing.length;
    tally.unfinished += missing.filter(({ status }) => status === "queued").length;
    tally.alreadyThere += page.length - missing.length;
  }
  return tally;
}

/** Undefined if there is no embedded file. That is only read. */
export function transferRuns(config: Config): Promise<TransferredRuns | undefined> {
  return transfer(config, RUNS, async (from, to) => {
    await copyBundles(from, to);
    await copySchedules(from, to);
    return copyRuns(from, to, new ClusterQueue(to, config));
  });
}
