import type { Statement } from "../../store/index.ts";
import type { Run } from "../ledger/rows.ts";

/** A run's place in the queue. */
export type Job = Pick<Run, "id" | "ticket" | "due_at" | "kind" | "target">;

export interface Taken {
  /** Each is now `running`, with an `attempt` that no one else has. */
  runs: Run[];
  /** When to ask again, unless this gateway queues something sooner. */
  nextDueAt: number;
}

/** Delivers each queued run to a gateway, and to another if that one dies. */
export interface Queue {
  /** Statements for the write that marks the runs as queued, so that neither happens without the other. */
  enqueue(jobs: Job[]): Promise<Statement[]>;
  take(limit: number): Promise<Taken>;
  /** The attempt at a run that `take` gave is over, and its outcome is stored. */
  release?(run: Run): Promise<void>;
}

/** The start of the statement that claims runs for a new attempt. `$1` is the time. */
export const CLAIM =
  "UPDATE mik_runs SET status = 'running', attempt = attempt + 1, started_at = coalesce(started_at, $1)";
