import { ClockSteps } from "../core/clock.ts";
import type { Database, Statement } from "../store/index.ts";
import { issuedAt, newTicket } from "./ids.ts";
import { type Leader, PEER_POLL_MS } from "./leader.ts";
import type { Run } from "./store/run.ts";

/** How soon a gateway of a cluster notices a run that another has queued. */
export const CLUSTER_POLL_MS = 250;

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
  /** Rejects if it cannot work until an operator acts. */
  verify?(): Promise<void>;
  /** False while runs cannot be taken. */
  readonly isHealthy?: boolean;
  /** The attempt at a run that `take` gave is over, and its outcome is stored. */
  release?(run: Run): Promise<void>;
  /** The attempt is over, whatever came of it. Only a queue that shares out the worker's slots needs to know. */
  vacate?(run: Run): void;
}

/** The start of the statement that claims runs for a new attempt. `$1` is the time. */
export const CLAIM =
  "UPDATE mik_runs SET status = 'running', attempt = attempt + 1, started_at = coalesce(started_at, $1)";

const QUEUED = "FROM mik_runs WHERE status = 'queued'";

/** Without a cluster, the table of runs is the queue, and only the data folder's leader takes from it. */
export class EmbeddedQueue implements Queue {
  readonly #database: Database;
  readonly #leader: Leader;
  readonly #steps = new ClockSteps();
  /** The clock may also have been set while no gateway ran. */
  #mayBeSetBack = true;

  constructor(database: Database, leader: Leader) {
    this.#database = database;
    this.#leader = leader;
  }

  async enqueue(): Promise<[]> {
    this.#watchClock();
    return [];
  }

  async take(limit: number): Promise<Taken> {
    if (!(await this.#leader.tryToLead())) return { runs: [], nextDueAt: Date.now() + PEER_POLL_MS };
    this.#watchClock();
    if (this.#mayBeSetBack) await this.#restartWaits();
    const due = `SELECT id ${QUEUED} AND due_at <= $1 ORDER BY due_at LIMIT $2`;
    const [runs, next] = await this.#database.write([
      { sql: `${CLAIM} WHERE id IN (${due}) RETURNING *`, values: [Date.now(), limit] },
      { sql: `SELECT due_at ${QUEUED} ORDER BY due_at LIMIT 1` },
    ]);
    return {
      runs: runs as unknown as Run[],
      nextDueAt: Math.min(Number(next?.[0]?.due_at ?? Number.POSITIVE_INFINITY), Date.now() + PEER_POLL_MS),
    };
  }

  #watchClock(): void {
    if (this.#steps.take() < 0) this.#mayBeSetBack = true;
  }

  /** A run that seems to have been queued in the future would wait until then. Its wait begins now instead. */
  async #restartWaits(): Promise<void> {
    const waiting = await this.#database.read<QueueEntry>(`SELECT id, ticket, due_at ${QUEUED} AND due_at > $1`, [
      Date.now(),
    ]);
    const time = Date.now();
    const sql = "UPDATE mik_runs SET ticket = $3, due_at = $4 WHERE id = $1 AND ticket = $2";
    const updates = waiting.flatMap(({ id, ticket, due_at }) => {
      const aheadMs = issuedAt(ticket) - time;
      return aheadMs > 0 ? { sql, values: [id, ticket, newTicket(), due_at - aheadMs] } : [];
    });
    if (updates.length > 0) await this.#database.write(updates);
    this.#mayBeSetBack = false;
  }
}
