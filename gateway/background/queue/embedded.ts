import type { Database } from "../../store/index.ts";
import type { Run } from "../ledger/rows.ts";
import { CLAIM, type Queue, type Taken } from "./queue.ts";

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
