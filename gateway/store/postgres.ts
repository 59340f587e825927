import pg from "pg";
import { UserError } from "../core/diagnostic.ts";
import {
  type Database,
  dueMigrations,
  type FailureKind,
  type Format,
  MAX_WAITING,
  type Row,
  type Statement,
  StoreError,
  type Value,
} from "./database.ts";

const MAX_CONNECTIONS = 8;
const CONNECT_TIMEOUT_MS = 3000;
const QUERY_TIMEOUT_MS = 5000;

/** Gateways that start together migrate in turn. The number spells "mik". */
const MIGRATION_LOCK = "SELECT pg_advisory_xact_lock(7170411)";

/** By SQLSTATE, or by its class. Anything else that the server says about a statement is a bug in the gateway. */
const FAILURE_KINDS: Record<string, FailureKind> = {
  "53100": "full",
  "25006": "read-only",
  "42501": "read-only",
  "57014": "busy",
  "08": "unreachable",
  "25": "unreachable",
  "28": "unreachable",
  "3D": "unreachable",
  "40": "busy",
  "53": "busy",
  "57": "unreachable",
  "58": "disk",
  XX: "damaged",
};

/** Counters and times in milliseconds are `bigint`, and fit a number. */
const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.INT8, Number);

/** A feature's tables in the cluster's PostgreSQL. */
export class PostgresDatabase implements Database {
  readonly #pool: pg.Pool;
  readonly #format: Format;
  readonly #where: string;
  #migrating: Promise<void> | undefined;

  /** Errors name the `variable` that holds the URL, and never the URL. */
  constructor(variable: string, url: string, format: Format) {
    if (!/^postgres(ql)?:\/\//.test(url) || !URL.canParse(url.replace("@/", "@localhost/"))) {
      throw new UserError(`${variable} must be a postgres:// URL, with special characters in its password escaped.`);
    }
    this.#format = format;
    this.#where = `the PostgreSQL in ${variable}`;
    this.#pool = new pg.Pool({
      connectionString: url,
      application_name: "mik",
      types,
      max: MAX_CONNECTIONS,
      keepAlive: true,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: QUERY_TIMEOUT_MS,
    });
    // The pool drops a broken connection and fails its query. An error with no listener would end the process.
    const ignore = (): void => undefined;
    this.#pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
  }

  verify(): Promise<void> {
    this.#migrating ??= this.#use((client) => this.#migrate(client)).catch((error) => {
      this.#migrating = undefined;
      throw error;
    });
    return this.#migrating;
  }

  async read<Shape = Row>(sql: string, values: Value[] = []): Promise<Shape[]> {
    await this.verify();
    return this.#use(async (client) => (await client.query(sql, values)).rows);
  }

  async write<Refusal extends string = never>(statements: Statement<Refusal>[]): Promise<Row[][] | Refusal> {
    await this.verify();
    return this.#use(async (client) => {
      const results: Row[][] = [];
      // A gateway that freezes halfway must not keep its locks from the others.
      await client.query(`BEGIN; SET LOCAL idle_in_transaction_session_timeout = ${QUERY_TIMEOUT_MS}`);
      for (const { sql, values, orElse } of statements) {
        const { rows, rowCount } = await client.query(sql, values);
        if (orElse !== undefined && !rowCount) return client.query("ROLLBACK").then(() => orElse);
        results.push(rows);
      }
      await client.query("COMMIT");
      return results;
    });
  }

  async close(): Promise<void> {
    if (!this.#pool.ending) await this.#pool.end();
  }

  async #migrate(client: pg.PoolClient): Promise<void> {
    const { name } = this.#format;
    const migrations = this.#format.migrations("postgres");
    await client.query(`BEGIN; ${MIGRATION_LOCK}`);
    await client.query("CREATE TABLE IF NOT EXISTS mik_formats (name text PRIMARY KEY, version integer NOT NULL)");
    const { rows } = await client.query("SELECT version FROM mik_formats WHERE name = $1", [name]);
    for (const sql of dueMigrations(migrations, rows[0]?.version ?? 0, this.#where)) await client.query(sql);
    const record = "INSERT INTO mik_formats VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET version = $2";
    await client.query(record, [name, migrations.length]);
    await client.query("COMMIT");
  }

  /** After a failure the connection is closed, which also ends its transaction. */
  async #use<Outcome>(work: (client: pg.PoolClient) => Promise<Outcome>): Promise<Outcome> {
    if (this.#pool.waitingCount >= MAX_WAITING) throw new StoreError("busy", this.#where, "too many operations wait");
    let client: pg.PoolClient | undefined;
    try {
      client = await this.#pool.connect();
      const outcome = await work(client);
      client.release();
      return outcome;
    } catch (thrown) {
      client?.release(true);
      throw this.#explain(thrown as Error & { code?: string });
    }
  }

  #explain(error: Error & { code?: string }): Error {
    if (error instanceof StoreError) return error;
    const { code = "", message } = error;
    const trouble =
      error instanceof pg.DatabaseError ? (FAILURE_KINDS[code] ?? FAILURE_KINDS[code.slice(0, 2)]) : "unreachable";
    return trouble ? new StoreError(trouble, this.#where, message || code) : error;
  }
}
