/** A wait as it is stored, and the statements on waits that several parts need. */
import { createHash } from "node:crypto";
import type { WaitKind } from "../../capabilities/steps/policy.ts";
import type { Database, Statement } from "../../store/index.ts";
import { readFor } from "../store/queries.ts";
import { type Run, type Tables, tablesOf } from "../store/run.ts";

/** The `due_at` of what has no time limit. It is the last that a `Date` can hold. */
export const NEVER = 8.64e15;

/** A sleep, a wait for a signal, or a page, as others find it. The step at the same position gets its result when it ends. */
export interface Wait {
  run: string;
  position: number;
  /** With any secret masked, as are `label` and `page`. */
  name: string;
  kind: WaitKind;
  /** `dropped`: its run has ended, or does not listen to it at present. */
  state: "open" | "dropped" | "ended";
  /** The hash of a signal's key. */
  key: string | null;
  /** A signal's key, or a page's title. */
  label: string | null;
  token: string | null;
  validates: 0 | 1;
  began_at: number;
  due_at: number;
  /** When someone ended it from outside. `answer` is then its result, until the run has taken that. */
  answered_at: number | null;
  /** Who did, as JSON. */
  answered_by: string | null;
  answer: string | null;
  /** A `Page`, as JSON, until it is submitted. */
  page: string | null;
  /** Only a tenant's has it. */
  tenant_uid?: string;
}

export type WaitSummary = Omit<Wait, "answer" | "page">;

export const SUMMARY = `run, position, name, kind, state, key, label, token, validates, began_at, due_at, answered_at,
  answered_by`;

/** A wait that can still be answered. */
export const IS_OPEN = "state = 'open' AND answered_at IS NULL";

export function isOpen({ state, answered_at }: WaitSummary): boolean {
  return state === "open" && answered_at === null;
}

/** Their positions, as a list in SQL. */
export function positionsOf(waits: WaitSummary[]): string {
  return waits.map(({ position }) => position).join();
}

/** The same key of two owners gives two hashes. `owner` is a tenant's uid, or "" for the platform. */
export function hashKey(owner: string, key: string): string {
  return createHash("sha256").update(`${owner}\0${key}`).digest("base64url");
}

/** Those that fit `condition`, in each run's order. */
export function readWaits(
  database: Database,
  runs: Pick<Run, "id" | "tenant_uid">[],
  condition = "TRUE",
): Promise<WaitSummary[]> {
  const sql = ({ waits }: Tables, ids: string): string =>
    `SELECT ${SUMMARY} FROM ${waits} WHERE run IN (${ids}) AND ${condition} ORDER BY position`;
  return readFor(database, runs, sql);
}

/**
 * Has a run look at its waits again. If it is in an attempt, that finds `wakes` changed as it ends, and so does not leave
 * the run waiting. A write that changes a wait too begins with this, so that all take the run's lock first.
 */
export function wakeRun({ runs }: Tables, id: string): Statement {
  const sql = `UPDATE ${runs} SET wakes = wakes + 1, due_at = CASE WHEN status = 'waiting' THEN 0 ELSE due_at END
    WHERE id = $1`;
  return { sql, values: [id] };
}

/** For a run that has ended, or is to be undone. A retry opens them again. */
export function dropWaits(run: Run): Statement {
  return {
    sql: `UPDATE ${tablesOf(run).waits} SET state = 'dropped' WHERE run = $1 AND state = 'open'`,
    values: [run.id],
  };
}
