import type { Database, Statement } from "../store/index.ts";
import type { Run } from "./store/format.ts";

/** A run's place in the queue. */
export type QueueEntry = Pick<Run, "id" | "ticket" | "due_at" | "kind" | "target">;

export interface Taken {
  /** Each is now `running`, with an `attempt` that no one else has. */
  runs: Run[];
  /** When to ask again, unless this gateway queues something sooner. */
  nextDueAt: number;
}

/** Delivers each queued run to a gateway, and to another if that one dies. */
export interface Queue {
  /** Statements for the write that marks the runs as queued, so that neither happens without the other. */
  enqueue(jobs: QueueEntry[]): Promise<Statement[]>;
  take(limit: number): Promise<Taken>;
  /** The attempt at a run that `take` gave is over, and its outcome is stored. */
  release?(run: Run): Promise<void>;
}

/** The start of the statement that claims runs for a new attempt. `$1` is the time. */
export const CLAIM =
  "UPDATE mik_runs SET status = 'running', attempt = attempt + 1, started_at = coalesce(started_at, $1)";

/** How often to poll for runs that another process queued: the previous gateway may still be shutting down. */
const POLL_MS = 5000;
const QUEUED = "FROM mik_runs WHERE status = 'queued'";

/** With one gateway, the table of runs is the queue. */
export class EmbeddedQueue implements Queue {
  readonly #database: Database;
  #hasRecovered = false;

  constructor(database: Database) {
    this.#database = database;
  }

  async enqueue(): Promise<[]> {
    return [];
  }

  async take(limit: number): Promise<Taken> {
    if (!this.#hasRecovered && !(await this.#recover())) return { runs: [], nextDueAt: Date.now() + POLL_MS };
    const due = `SELECT id ${QUEUED} AND due_at <= $1 ORDER BY due_at LIMIT $2`;
    const [runs, next] = await this.#database.write([
      { sql: `${CLAIM} WHERE id IN (${due}) RETURNING *`, values: [Date.now(), limit] },
      { sql: `SELECT due_at ${QUEUED} ORDER BY due_at LIMIT 1` },
    ]);
    return {
      runs: runs as unknown as Run[],
      nextDueAt: Math.min(Number(next?.[0]?.due_at ?? Number.POSITIVE_INFINITY), Date.now() + POLL_MS),
    };
  }

  /** Queues what an earlier process left running. False, with no file made, when there is nothing to do at all. */
  async #recover(): Promise<boolean> {
    const unfinished = await this.#database.read(
      "SELECT 1 FROM mik_runs WHERE status IN ('queued', 'running') LIMIT 1",
    );
    if (unfinished.length === 0) return false;
    await this.#database.write([{ sql: "UPDATE mik_runs SET status = 'queued' WHERE status = 'running'" }]);
    this.#hasRecovered = true;
    return true;
  }
}
