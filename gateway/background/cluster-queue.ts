import PgBoss from "pg-boss";
import { type Config, moduleSettings, scriptSettings } from "../config/index.ts";
import { now } from "../core/clock.ts";
import type { Database, Statement } from "../store/index.ts";
import { CLAIM, type Queue, type QueueEntry, type Taken } from "./queue.ts";
import type { Run } from "./store/format.ts";

const SCHEMA = "mik_jobs";
const QUEUE = "runs";
/** How soon a gateway notices a run that another has queued. */
const POLL_MS = 250;
const EXPIRE_EVERY_MS = 1000;
/** The time after its timeout in which an attempt must store its outcome, or its gateway counts as dead. */
const GRACE_SECS = 3;
/** pg-boss retries only the jobs of dead gateways, which must never be dropped. */
const REDELIVERIES = 2 ** 31 - 1;

/** pg-boss hands each attempt to one gateway, and to another if the first has not released it in time. */
export class ClusterQueue implements Queue {
  readonly #database: Database;
  readonly #config: Config;
  #starting: Promise<PgBoss> | undefined;
  #expiredAt = Number.NEGATIVE_INFINITY;

  constructor(database: Database, config: Config) {
    this.#database = database;
    this.#config = config;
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
    await (await this.#boss()).insert(inserts, { db: { executeSql } });
    return statements;
  }

  async take(limit: number): Promise<Taken> {
    const boss = await this.#boss();
    if (now() - this.#expiredAt >= EXPIRE_EVERY_MS) {
      await boss.expire();
      this.#expiredAt = now();
    }
    const jobs = await boss.fetch<{ run: string }>(QUEUE, { batchSize: limit });
    const runs = jobs.length > 0 ? await this.#claim(jobs) : [];
    // Jobs whose runs were cancelled, or had moved on when their gateway died. One that is not deleted is redelivered.
    const stale = jobs.map(({ id }) => id).filter((id) => !runs.some(({ ticket }) => ticket === id));
    if (stale.length > 0) await Promise.allSettled([boss.deleteJob(QUEUE, stale)]);
    return { runs, nextDueAt: jobs.length === limit ? 0 : Date.now() + POLL_MS };
  }

  async release({ ticket }: Run): Promise<void> {
    await (await this.#boss()).deleteJob(QUEUE, ticket);
  }

  async #claim(jobs: PgBoss.Job<{ run: string }>[]): Promise<Run[]> {
    const sql = `${CLAIM} WHERE id = ANY (string_to_array($2, ',')) AND ticket = ANY (string_to_array($3, ','))
      AND ended_at IS NULL RETURNING *`;
    const values = [Date.now(), jobs.map(({ data }) => data.run).join(), jobs.map(({ id }) => id).join()];
    const [runs] = await this.#database.write([{ sql, values }]);
    return runs as unknown as Run[];
  }

  #boss(): Promise<PgBoss> {
    this.#starting ??= this.#start().catch((error) => {
      this.#starting = undefined;
      throw error;
    });
    return this.#starting;
  }

  /** It shares the store's connections and sets no timers, so there is nothing of it to stop. */
  async #start(): Promise<PgBoss> {
    const db: PgBoss.Db = { executeSql: async (sql, values) => ({ rows: await this.#database.read(sql, values) }) };
    const boss = await new PgBoss({ db, schema: SCHEMA, supervise: false, schedule: false }).start();
    await boss.createQueue(QUEUE);
    return boss;
  }
}
