import PgBoss from "pg-boss";
import { type Config, moduleSettings, scriptSettings } from "../config/index.ts";
import { now } from "../core/clock.ts";
import { lazy } from "../core/lazy.ts";
import { type Database, isOutage, type Statement } from "../store/index.ts";
import { CLAIM, CLUSTER_POLL_MS, type Queue, type QueueEntry, type Taken } from "./queue.ts";
import type { Run } from "./store/run.ts";

const SCHEMA = "mik_jobs";
const QUEUE = "runs";
const EXPIRE_EVERY_MS = 1000;
/** The time after its timeout in which an attempt must store its outcome, or its gateway counts as dead. */
const GRACE_SECS = 3;
/** pg-boss retries only the jobs of dead gateways, which must never be dropped. */
const REDELIVERIES = 2 ** 31 - 1;
/** The SQLSTATEs of making what another gateway has just made: a duplicate key, schema, table or type. */
const ALREADY_MADE = ["23505", "42P06", "42P07", "42710"];
/** Two gateways that make the queue at once would deadlock in pg-boss's function, so they take turns. */
const QUEUE_LOCK = "SELECT pg_advisory_xact_lock(7170412)";

/**
 * The queue of the platform's runs in a cluster. pg-boss hands each attempt to one gateway, and to another if the first has
 * not released it in time.
 */
export class ClusterQueue implements Queue {
  readonly #database: Database;
  readonly #config: Config;
  readonly #db: PgBoss.Db = { executeSql: async (sql, values) => ({ rows: await this.#database.read(sql, values) }) };
  readonly #boss = lazy(() => this.#start());
  #expiredAt = Number.NEGATIVE_INFINITY;
  #isHealthy = true;

  constructor(database: Database, config: Config) {
    this.#database = database;
    this.#config = config;
  }

  /** False while runs cannot be taken, and so no schedule fires. */
  get isHealthy(): boolean {
    return this.#isHealthy;
  }

  /** Makes pg-boss's schema now, so that a role that may not is reported at the start. An outage does not reject. */
  async verify(): Promise<void> {
    await this.#boss.get().catch((error) => {
      this.#isHealthy = false;
      if (!isOutage(error)) throw error;
    });
  }

  async enqueue(jobs: QueueEntry[]): Promise<Statement[]> {
    if (jobs.length === 0) return [];
    const inserts = jobs.map(({ id, ticket, due_at, kind, target }) => {
      const { timeoutMs } = (kind === "script" ? scriptSettings : moduleSettings)(this.#config, target);
      return {
        id: ticket,
        name: QUEUE,
        data: { run: id },
        startAfter: `${Math.max(0, due_at - Date.now())} milliseconds`,
        expireInSeconds: Math.ceil(timeoutMs / 1000) + GRACE_SECS,
        retryLimit: REDELIVERIES,
      };
    });
    // pg-boss is given a connection that only notes its SQL, which then runs in the caller's transaction.
    const statements: Statement[] = [];
    const executeSql: PgBoss.Db["executeSql"] = async (sql, values) => {
      statements.push({ sql, values });
      return { rows: [] };
    };
    await (await this.#boss.get()).insert(inserts, { db: { executeSql } });
    return statements;
  }

  async take(limit: number): Promise<Taken> {
    try {
      const taken = await this.#take(limit);
      this.#isHealthy = true;
      return taken;
    } catch (error) {
      this.#isHealthy = false;
      throw error;
    }
  }

  async release({ ticket }: Run): Promise<void> {
    await (await this.#boss.get()).deleteJob(QUEUE, ticket);
  }

  async #take(limit: number): Promise<Taken> {
    const boss = await this.#boss.get();
    if (now() - this.#expiredAt >= EXPIRE_EVERY_MS) {
      await boss.expire();
      this.#expiredAt = now();
    }
    const jobs = await this.#fetch(boss, limit);
    const runs = jobs.length > 0 ? await this.#claim(jobs) : [];
    // Jobs whose runs were cancelled, or had moved on when their gateway died. One that is not deleted is redelivered.
    const stale = jobs.map(({ id }) => id).filter((id) => !runs.some(({ ticket }) => ticket === id));
    if (stale.length > 0) await Promise.allSettled([boss.deleteJob(QUEUE, stale)]);
    return { runs, nextDueAt: jobs.length === limit ? 0 : Date.now() + CLUSTER_POLL_MS };
  }

  /** pg-boss takes any failure here for an empty queue, so the outcome of its statement is looked at again. */
  async #fetch(boss: PgBoss, batchSize: number): Promise<PgBoss.Job<{ run: string }>[]> {
    let reading: ReturnType<PgBoss.Db["executeSql"]> | undefined;
    const executeSql: PgBoss.Db["executeSql"] = (sql, values) => {
      reading = this.#db.executeSql(sql, values);
      return reading;
    };
    const jobs = await boss.fetch<{ run: string }>(QUEUE, { batchSize, db: { executeSql } });
    await reading;
    return jobs;
  }

  async #claim(jobs: PgBoss.Job<{ run: string }>[]): Promise<Run[]> {
    const sql = `${CLAIM} WHERE id = ANY (string_to_array($2, ',')) AND ticket = ANY (string_to_array($3, ','))
      AND ended_at IS NULL RETURNING *`;
    const values = [Date.now(), jobs.map(({ data }) => data.run).join(), jobs.map(({ id }) => id).join()];
    const [runs] = await this.#database.write([{ sql, values }]);
    return runs as unknown as Run[];
  }

  /** It shares the store's connections and sets no timers, so there is nothing of it to stop. */
  async #start(): Promise<PgBoss> {
    const start = (): Promise<PgBoss> =>
      new PgBoss({ db: this.#db, schema: SCHEMA, supervise: false, schedule: false }).start();
    // pg-boss forgives a lost race for its schema only if the server's message says "already exists".
    const boss = await start().catch((error) => (ALREADY_MADE.includes(error.code) ? start() : Promise.reject(error)));
    const executeSql: PgBoss.Db["executeSql"] = async (sql, values) => {
      await this.#database.write([{ sql: QUEUE_LOCK }, { sql, values }]);
      return { rows: [] };
    };
    await new PgBoss({ db: { executeSql }, schema: SCHEMA }).createQueue(QUEUE);
    return boss;
  }
}
