/** Reads, counts and prunes the stored runs, and reads and saves their steps. */

import type { Step } from "../../capabilities/steps/policy.ts";
import type { Config } from "../../config/index.ts";
import { placeholders } from "../../store/database.ts";
import type { Database, Statement, Value } from "../../store/index.ts";
import type { Run, RunStatus } from "./format.ts";

/** A page of whole runs ends with the run that takes it past this size. */
const PAGE_BYTES = 8 * 2 ** 20;

const DAY_MS = 24 * 60 * 60 * 1000;
/** Deleting in small parts lets other writes in between. */
const DELETED_AT_ONCE = 500;

const CONDITIONS = {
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
  created_at, due_at, started_at, ended_at, error`;

/** The approximate size of a run, with its steps. */
const BYTES = `octet_length(input) + coalesce(octet_length(result), 0) + (
  SELECT coalesce(sum(octet_length(name) + octet_length(attempts) + octet_length(mik_steps.result)), 0)
  FROM mik_steps WHERE run = mik_runs.id)`;

export type RunSummary = Omit<Run, "input" | "result" | "ticket" | "once" | "backoff_ms">;

/** `before` and `after` are ids of runs. */
type RunFilter = Partial<Record<keyof typeof CONDITIONS, string>>;

/** `ASC` is oldest first. */
type Order = "ASC" | "DESC";

function select(columns: string, filter: RunFilter, limit: number, order: Order): [string, Value[]] {
  const keys = (Object.keys(CONDITIONS) as (keyof RunFilter)[]).filter((key) => filter[key] !== undefined);
  const conditions = keys.map((key, index) => `${CONDITIONS[key]} $${index + 2}`);
  const where = conditions.length > 0 ? `WHERE ${conditions.join(" AND ")}` : "";
  const sql = `SELECT ${columns} FROM mik_runs ${where} ORDER BY id ${order} LIMIT $1`;
  return [sql, [limit, ...keys.map((key) => filter[key] as string)]];
}

export async function findRun(database: Database, id: string): Promise<Run | undefined> {
  return (await database.read<Run>("SELECT * FROM mik_runs WHERE id = $1", [id]))[0];
}

/** Newest first. */
export function listRuns(database: Database, filter: RunFilter, limit: number): Promise<RunSummary[]> {
  return database.read(...select(SUMMARY, filter, limit, "DESC"));
}

/** Whole runs, and fewer than `limit` where they and their steps are large. */
export function readRuns(database: Database, filter: RunFilter, limit: number, order: Order): Promise<Run[]> {
  const [sizes, values] = select(`id, ${BYTES} AS bytes`, filter, limit, order);
  const offsets = `SELECT id, sum(bytes) OVER (ORDER BY id ${order}) - bytes AS start FROM (${sizes}) AS sizes`;
  const fitting = `SELECT id FROM (${offsets}) AS offsets WHERE start < ${PAGE_BYTES}`;
  return database.read(`SELECT * FROM mik_runs WHERE id IN (${fitting}) ORDER BY id ${order}`, values);
}

export async function countRuns(database: Database): Promise<Record<RunStatus, number>> {
  const rows = await database.read("SELECT status, count(*) AS runs FROM mik_runs GROUP BY status");
  const counts = Object.fromEntries(rows.map(({ status, runs }) => [status, runs]));
  return { queued: 0, running: 0, completed: 0, failed: 0, ...counts };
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

export async function readStepRows(database: Database, runs: string[]): Promise<StepRow[]> {
  if (runs.length === 0) return [];
  return database.read(`SELECT * FROM mik_steps WHERE run IN (${placeholders(runs.length)}) ORDER BY position`, runs);
}

/** For each of `runs`, its steps in order. */
export async function readSteps(database: Database, runs: string[]): Promise<Map<string, Step[]>> {
  const steps = new Map(runs.map((run): [string, Step[]] => [run, []]));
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
