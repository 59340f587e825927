import { existsSync } from "node:fs";
import pLimit, { type LimitFunction } from "p-limit";
import type { Config } from "../../config/index.ts";
import { asBuffer } from "../../core/bytes.ts";
import type { Owner, Target } from "../../invoke/target.ts";
import {
  type Database,
  embeddedFile,
  type Format,
  openEmbedded,
  openShared,
  type Row,
  type Statement,
  StoreError,
} from "../../store/index.ts";
import type { Log } from "../../telemetry/log.ts";

/** A whole number is kept as `count`, where SQL can add to it, and any other value as `json`. */
export const KV_FORMAT: Format = {
  name: "kv",
  writeAhead: true,
  migrations: (dialect) => [
    `CREATE TABLE mik_kv_spaces (space text PRIMARY KEY, bytes bigint NOT NULL);
    CREATE TABLE mik_kv (
      space text NOT NULL,
      key ${dialect === "sqlite" ? "blob" : "bytea"} NOT NULL,
      bytes integer NOT NULL,
      expires_ms bigint,
      count bigint,
      json text,
      PRIMARY KEY (space, key)
    );
    CREATE INDEX mik_kv_expiring ON mik_kv (space, expires_ms) WHERE expires_ms IS NOT NULL;`,
  ],
};

/** What an entry counts as, beyond its key and its JSON. */
const ENTRY_BYTES = 64;
/** One space's operations at once. SQLite commits those that wait together, and in PostgreSQL each holds a connection. */
const AT_ONCE = { embedded: 32, shared: 2 };
const MAX_WAITING_IN_SPACE = 1024;
const SWEEP_EVERY_MS = 60_000;
/** Deleting in small parts lets other writes in between. */
const DELETED_AT_ONCE = 500;
/** No byte of UTF-8 is this, so it sorts after every key that starts with the bytes before it. */
const PAST_ANY_BYTE = Buffer.of(0xff);

export interface Space {
  name: string;
  maxBytes: number;
}

function tenantSpace({ uid }: Pick<Owner, "uid">): string {
  return `tenant ${uid}`;
}

export function spaceOf({ owner, kind, name }: Target): string {
  return owner ? tenantSpace(owner) : `${kind} ${name}`;
}

const ENTRY = "space = $1 AND key = $2";
const IS_LIVE = "(mik_kv.expires_ms IS NULL OR mik_kv.expires_ms > $3)";
const OLD_BYTES = `coalesce((SELECT bytes FROM mik_kv WHERE ${ENTRY}), 0)`;

/** Every write begins with this, so that a space's writers take turns, and its count of bytes stays true. */
export function lock(space: string): Statement {
  const sql = "INSERT INTO mik_kv_spaces VALUES ($1, 0) ON CONFLICT (space) DO UPDATE SET bytes = mik_kv_spaces.bytes";
  return { sql, values: [space] };
}

/** An entry that does not grow always fits, even after the limit was lowered. */
function resize({ name, maxBytes }: Space, key: Uint8Array, bytes: number): Statement<"full"> {
  const growth = `(CAST($3 AS bigint) - ${OLD_BYTES})`;
  const sql = `UPDATE mik_kv_spaces SET bytes = bytes + ${growth} WHERE space = $1 AND (${growth} <= 0 OR bytes + ${growth} <= $4)`;
  return { sql, values: [name, key, bytes, maxBytes], orElse: "full" };
}

/** The spaces of `host.kv`, in SQLite or PostgreSQL alike. Every method may reject with a `StoreError`. */
export class KvStore {
  readonly #database: Database;
  readonly #atOnce: number;
  readonly #log: Log;
  readonly #turns = new Map<string, { limit: LimitFunction; users: number }>();
  #sweeper: NodeJS.Timeout | undefined;

  constructor(database: Database, atOnce: number, log: Log) {
    this.#database = database;
    this.#atOnce = atOnce;
    this.#log = log;
  }

  verify(): Promise<void> {
    return this.#database.verify();
  }

  /** Runs a guest's operation within its space's share of the store. */
  async inTurn<Result>({ name }: Space, work: () => Promise<Result>): Promise<Result> {
    const turns = this.#turns.get(name) ?? { limit: pLimit(this.#atOnce), users: 0 };
    if (turns.users >= MAX_WAITING_IN_SPACE) throw new StoreError("busy", "kv", `${turns.users} operations wait`);
    this.#turns.set(name, turns);
    this.startSweeping();
    turns.users++;
    return turns.limit(work).finally(() => --turns.users === 0 && this.#turns.delete(name));
  }

  /** The value as JSON. */
  async get({ name }: Space, key: string): Promise<string | undefined> {
    const sql = `SELECT count, json FROM mik_kv WHERE ${ENTRY} AND ${IS_LIVE}`;
    const [row] = await this.#database.read(sql, [name, Buffer.from(key), Date.now()]);
    return row && String(row.json ?? row.count);
  }

  async list({ name }: Space, prefix: string, after: string, limit: number): Promise<string[]> {
    const [first, last] = [Buffer.from(prefix), Buffer.from(after)];
    const [relation, from] = Buffer.compare(last, first) < 0 ? [">=", first] : [">", last];
    const sql = `SELECT key FROM mik_kv WHERE space = $1 AND key ${relation} $2 AND key < $4 AND ${IS_LIVE} ORDER BY key LIMIT $5`;
    const values = [name, from, Date.now(), Buffer.concat([first, PAST_ANY_BYTE]), limit];
    return (await this.#database.read<{ key: Uint8Array }>(sql, values)).map(({ key }) => asBuffer(key).toString());
  }

  async set(space: Space, key: string, json: string, expiresMs: number | null): Promise<null | "full"> {
    const count = /^-?\d{1,16}$/.test(json) && Number.isSafeInteger(Number(json)) ? Number(json) : null;
    const bytes = ENTRY_BYTES + Buffer.byteLength(key) + (count === null ? Buffer.byteLength(json) : 0);
    const sql = `INSERT INTO mik_kv VALUES ($1, $2, $3, $4, $5, $6)
      ON CONFLICT (space, key) DO UPDATE SET bytes = $3, expires_ms = $4, count = $5, json = $6`;
    const values = [space.name, Buffer.from(key), bytes, expiresMs, count, count === null ? json : null];
    return (await this.#put(space, key, bytes, { sql, values })) === "full" ? "full" : null;
  }

  async incr(
    space: Space,
    key: string,
    by: number,
    expiresMs: number | null,
  ): Promise<number | "full" | "not-a-counter"> {
    const bytes = ENTRY_BYTES + Buffer.byteLength(key);
    const sum = "mik_kv.count + excluded.count";
    const sql = `INSERT INTO mik_kv VALUES ($1, $2, $4, $5, $6, NULL) ON CONFLICT (space, key) DO UPDATE
      SET bytes = $4, json = NULL, count = CASE WHEN ${IS_LIVE} THEN ${sum} ELSE excluded.count END,
        expires_ms = CASE WHEN ${IS_LIVE} THEN mik_kv.expires_ms ELSE excluded.expires_ms END
      WHERE NOT ${IS_LIVE} OR abs(${sum}) <= ${Number.MAX_SAFE_INTEGER} RETURNING count`;
    const values = [space.name, Buffer.from(key), Date.now(), bytes, expiresMs, by];
    const result = await this.#put(space, key, bytes, { sql, values, orElse: "not-a-counter" as const });
    return typeof result === "string" ? result : Number(result.at(-1)?.[0]?.count);
  }

  async delete(space: Space, key: string): Promise<boolean> {
    const sql = `DELETE FROM mik_kv WHERE ${ENTRY} RETURNING expires_ms`;
    const result = await this.#put(space, key, 0, { sql, values: [space.name, Buffer.from(key)], orElse: "absent" });
    return (
      typeof result !== "string" && Number(result.at(-1)?.[0]?.expires_ms ?? Number.POSITIVE_INFINITY) > Date.now()
    );
  }

  async removeTenant(tenant: Pick<Owner, "uid">): Promise<void> {
    const space = tenantSpace(tenant);
    if ((await this.#database.read("SELECT 1 FROM mik_kv_spaces WHERE space = $1", [space])).length === 0) return;
    while (await this.#removeSome(space, "ORDER BY key", []));
    const removals = ["mik_kv", "mik_kv_spaces"].map((table) => ({
      sql: `DELETE FROM ${table} WHERE space = $1`,
      values: [space],
    }));
    await this.#database.write([lock(space), ...removals]);
  }

  /** From now on, expired entries are deleted even if nothing needs their room. */
  startSweeping(): void {
    this.#sweeper ??= setInterval(() => {
      this.#sweep().catch((error: Error) => this.#log.warn("Expired kv entries stay for now: %s", error.message));
    }, SWEEP_EVERY_MS).unref();
  }

  close(): Promise<void> {
    clearInterval(this.#sweeper);
    return this.#database.close();
  }

  /** Runs `change`, which leaves the entry with `bytes`. Expired entries make room for it. */
  async #put<Refusal extends string = never>(
    space: Space,
    key: string,
    bytes: number,
    change: Statement<Refusal>,
  ): Promise<Row[][] | Refusal | "full"> {
    const statements = [lock(space.name), resize(space, Buffer.from(key), bytes), change];
    for (;;) {
      const result = await this.#database.write<Refusal | "full">(statements);
      if (result !== "full" || !(await this.#removeExpired(space.name))) return result;
    }
  }

  async #sweep(): Promise<void> {
    const sql = "SELECT DISTINCT space FROM mik_kv WHERE expires_ms <= $1";
    for (const { space } of await this.#database.read<{ space: string }>(sql, [Date.now()])) {
      while (await this.#removeExpired(space));
    }
  }

  #removeExpired(space: string): Promise<boolean> {
    return this.#removeSome(space, "AND expires_ms <= $2 ORDER BY expires_ms, key", [Date.now()]);
  }

  /** Deletes the first entries that `choice` picks. False if there were none. */
  async #removeSome(space: string, choice: string, others: number[]): Promise<boolean> {
    const chosen = `FROM mik_kv WHERE space = $1 ${choice} LIMIT ${DELETED_AT_ONCE}`;
    const freed = `(SELECT coalesce(sum(bytes), 0) FROM (SELECT bytes ${chosen}) AS chosen)`;
    const values = [space, ...others];
    const result = await this.#database.write([
      lock(space),
      { sql: `UPDATE mik_kv_spaces SET bytes = bytes - ${freed} WHERE space = $1`, values },
      { sql: `DELETE FROM mik_kv WHERE space = $1 AND key IN (SELECT key ${chosen})`, values, orElse: "none" },
    ]);
    return result !== "none";
  }
}

/** Opens nothing until it is used. */
export async function openKv(config: Config, log: Log): Promise<KvStore> {
  const shared = await openShared(config, KV_FORMAT);
  const kv = new KvStore(shared ?? openEmbedded(config, KV_FORMAT), shared ? AT_ONCE.shared : AT_ONCE.embedded, log);
  if (!shared && existsSync(embeddedFile(config, KV_FORMAT))) kv.startSweeping();
  return kv;
}
