import { randomUUID } from "node:crypto";
import type { Config } from "../config/index.ts";
import type { Measure, TenantRef } from "../invoke/target.ts";
import { type Database, type Format, insertRows, type Row, type Statement, transfer } from "../store/index.ts";
import type { Log } from "../telemetry/log.ts";

export const USAGE_FORMAT: Format = {
  name: "usage",
  writeAhead: true,
  migrations: () => [
    `CREATE TABLE mik_usage (
      tenant_uid text NOT NULL,
      day integer NOT NULL, -- since 1970, in UTC
      requests bigint NOT NULL,
      hooks bigint NOT NULL,
      runs bigint NOT NULL,
      cpu_us bigint NOT NULL,
      PRIMARY KEY (tenant_uid, day)
    );
    CREATE INDEX mik_usage_by_day ON mik_usage (day);
    CREATE TABLE mik_usage_writers (id text PRIMARY KEY, batch bigint NOT NULL, day integer NOT NULL);`,
  ],
};

export const DAY_MS = 24 * 60 * 60 * 1000;
export const KEPT_DAYS = 800;
/** With the write itself, a count is on disk within a second. */
const SAVE_AFTER_MS = 500;

export type DayUsage = Record<Measure, number> & { day: number };

const ADDING = `ON CONFLICT (tenant_uid, day) DO UPDATE SET requests = mik_usage.requests + excluded.requests,
  hooks = mik_usage.hooks + excluded.hooks, runs = mik_usage.runs + excluded.runs, cpu_us = mik_usage.cpu_us + excluded.cpu_us`;

function today(): number {
  return Math.floor(Date.now() / DAY_MS);
}

/** Adds `rows` unless this writer's batch of that number is in already, so a write whose answer was lost can be repeated. */
function addOnce(writer: string, batch: number, rows: Row[]): Statement<"added">[] {
  const sql = `INSERT INTO mik_usage_writers VALUES ($1, $2, $3)
    ON CONFLICT (id) DO UPDATE SET batch = $2, day = $3 WHERE mik_usage_writers.batch < $2`;
  const additions = insertRows("mik_usage", rows, ADDING);
  return [{ sql, values: [writer, batch, today()], orElse: "added" }, ...additions];
}

/** What each tenant has used on each day. It is counted in memory, and added to the store in batches. */
export class Usage {
  readonly #database: Database;
  readonly #log: Log;
  readonly #writer = randomUUID();
  /** By the tenant's uid. */
  #unsaved = new Map<string, DayUsage[]>();
  /** The batch that is being written, or whose write has failed. */
  #batch: Row[] | undefined;
  #batches = 0;
  #saving: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #prunedOn = 0;
  #state: "working" | "failing" | "closed" = "working";

  constructor(database: Database, log: Log) {
    this.#database = database;
    this.#log = log;
  }

  verify(): Promise<void> {
    return this.#database.verify();
  }

  count(uid: string, measure: Measure, amount: number): void {
    const day = today();
    const days = this.#unsaved.get(uid) ?? [];
    if (days.length === 0) this.#unsaved.set(uid, days);
    const known = days.find((each) => each.day === day);
    if (known) known[measure] += amount;
    else days.push({ day, requests: 0, hooks: 0, runs: 0, cpuMs: 0, [measure]: amount });
    this.#saveSoon();
  }

  /** The days with any use, oldest first. It includes all that this gateway has counted. */
  async read({ uid }: TenantRef, from: number, to: number): Promise<DayUsage[]> {
    if (this.#unsaved.has(uid) || this.#batch) await this.#save();
    const sql = `SELECT day, requests, hooks, runs, cpu_us FROM mik_usage
      WHERE tenant_uid = $1 AND day BETWEEN $2 AND $3 ORDER BY day`;
    const rows = await this.#database.read<Omit<DayUsage, "cpuMs"> & { cpu_us: number }>(sql, [uid, from, to]);
    return rows.map(({ cpu_us, ...counts }) => ({ ...counts, cpuMs: cpu_us / 1000 }));
  }

  /** Drops what this gateway has yet to save for a deleted tenant. */
  forget({ uid }: TenantRef): void {
    this.#unsaved.delete(uid);
    this.#batch &&= this.#batch.filter((row) => row.tenant_uid !== uid);
  }

  async remove({ uid }: TenantRef): Promise<void> {
    await this.#saving;
    const stored = await this.#database.read("SELECT 1 FROM mik_usage WHERE tenant_uid = $1 LIMIT 1", [uid]);
    if (stored.length > 0)
      await this.#database.write([{ sql: "DELETE FROM mik_usage WHERE tenant_uid = $1", values: [uid] }]);
  }

  async close(): Promise<void> {
    this.#state = "closed";
    clearTimeout(this.#timer);
    await this.#save().catch((error: Error) => this.#log.error("Tenants' latest usage is lost: %s", error.message));
    await this.#database.close();
  }

  #saveSoon(): void {
    if (this.#timer || this.#state === "closed") return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#save().catch((error: Error) => {
        if (this.#state === "working") {
          this.#log.error("Tenants' usage is kept in memory for now: %s", error.message);
          this.#state = "failing";
        }
        this.#saveSoon();
      });
    }, SAVE_AFTER_MS).unref();
  }

  /** One at a time, so that batches arrive in the order of their numbers. */
  #save(): Promise<void> {
    const saving = this.#saving.then(async () => {
      if (this.#batch) await this.#write(this.#batch);
      if (this.#unsaved.size > 0) await this.#write(this.#takeBatch());
    });
    this.#saving = Promise.allSettled([saving]);
    return saving;
  }

  /** Sorted, so that two gateways lock their rows in the same order. */
  #takeBatch(): Row[] {
    const tenants = [...this.#unsaved].sort(([a], [b]) => (a < b ? -1 : 1));
    this.#unsaved = new Map();
    this.#batches++;
    this.#batch = tenants.flatMap(([tenant_uid, days]) =>
      days.map(({ cpuMs, ...counts }) => ({ tenant_uid, ...counts, cpu_us: Math.round(cpuMs * 1000) })),
    );
    return this.#batch;
  }

  async #write(rows: Row[]): Promise<void> {
    const day = today();
    const expired = day === this.#prunedOn ? [] : ["mik_usage", "mik_usage_writers"];
    const pruning = expired.map((table) => ({ sql: `DELETE FROM ${table} WHERE day < $1`, values: [day - KEPT_DAYS] }));
    await this.#database.write([...addOnce(this.#writer, this.#batches, rows), ...pruning]);
    this.#batch = undefined;
    this.#prunedOn = day;
    if (this.#state === "failing") this.#state = "working";
  }
}

const COPIED_AT_ONCE = 5000;

/** Adds the embedded store's usage to the cluster's. Gives the number of rows, or undefined if there is no embedded file. */
export function transferUsage(config: Config): Promise<number | undefined> {
  return transfer(config, USAGE_FORMAT, async (from, to) => {
    // The first of its writers names this store, so a transfer that is repeated adds nothing twice.
    const [first] = await from.read("SELECT id FROM mik_usage_writers ORDER BY rowid LIMIT 1");
    const sql = `SELECT * FROM mik_usage ORDER BY day, tenant_uid LIMIT ${COPIED_AT_ONCE} OFFSET $1`;
    let copied = 0;
    for (let page = 0; ; page++) {
      const rows = await from.read(sql, [page * COPIED_AT_ONCE]);
      if (rows.length === 0) return copied;
      if ((await to.write(addOnce(`moved ${first?.id}`, page, rows))) !== "added") copied += rows.length;
    }
  });
}
