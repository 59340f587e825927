import { randomUUID } from "node:crypto";
import { now } from "../core/clock.ts";
import { type Fault, overloaded } from "../core/fault.ts";
import type { Database, Statement } from "../store/index.ts";
import { newId } from "./ids.ts";
import type { Queue, QueueEntry } from "./queue.ts";
import type { NewRun } from "./store/format.ts";

const RECOUNT_MS = 1000;

const INSERT = `INSERT INTO mik_runs
  (id, ticket, created_at, due_at, status, kind, target, input, retries, backoff_ms, depth,
    schedule, event, parent, once)
  VALUES ($1, $2, $3, $3, 'queued', $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) ON CONFLICT DO NOTHING`;

/** New runs, ready to be written. */
export interface Admission {
  ids: string[];
  /** `overlap`: the run is a schedule's, whose last run has not ended. */
  statements: Statement<"overlap">[];
}

/** Builds the statements that create runs, and enforces `max_queued`. Every new run comes through here. */
export class Intake {
  readonly #database: Database;
  readonly #queue: Queue;
  readonly #maxQueued: number;
  /** The last count of queued runs, and those that this gateway has added since. */
  #queued = 0;
  #countedAt = Number.NEGATIVE_INFINITY;
  #counting: Promise<void> | undefined;

  constructor(database: Database, queue: Queue, maxQueued: number) {
    this.#database = database;
    this.#queue = queue;
    this.#maxQueued = maxQueued;
  }

  /** Call it before accepting new work. Runs that follow from finished work are stored regardless. */
  async refuseWhenFull(): Promise<Fault | undefined> {
    if (now() - this.#countedAt >= RECOUNT_MS) {
      this.#counting ??= this.#count().finally(() => {
        this.#counting = undefined;
      });
      await this.#counting;
    }
    return this.#queued < this.#maxQueued ? undefined : overloaded(`${this.#maxQueued} runs are queued already.`);
  }

  async admit(runs: NewRun[]): Promise<Admission> {
    if (runs.length === 0) return { ids: [], statements: [] };
    this.#queued += runs.length;
    const jobs = runs.map((run): QueueEntry & NewRun => ({
      ...run,
      id: newId(),
      ticket: randomUUID(),
      due_at: Date.now(),
    }));
    const inserts = jobs.map((job): Statement<"overlap"> => {
      const { id, ticket, due_at, kind, target, input, retries, backoff_ms, depth } = job;
      const origin = [job.schedule, job.event, job.parent, job.once].map((value) => value ?? null);
      const values = [id, ticket, due_at, kind, target, input, retries, backoff_ms, depth, ...origin];
      return { sql: INSERT, values, orElse: job.schedule ? "overlap" : undefined };
    });
    return { ids: jobs.map(({ id }) => id), statements: [...inserts, ...(await this.#queue.enqueue(jobs))] };
  }

  async #count(): Promise<void> {
    const [row] = await this.#database.read("SELECT count(*) AS runs FROM mik_runs WHERE status = 'queued'");
    this.#queued = Number(row?.runs ?? 0);
    this.#countedAt = now();
  }
}
