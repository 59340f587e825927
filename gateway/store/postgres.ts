import pLimit from "p-limit";
import pg from "pg";
import { now } from "../core/clock.ts";
import { UserError } from "../core/diagnostic.ts";
import type { Fault } from "../core/fault.ts";
import { lazy } from "../core/lazy.ts";
import { within } from "../core/teardown.ts";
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
import type { PostgresClient } from "./libpq/client.ts";
import { readParameters } from "./libpq/parameters.ts";
import { findReadyMade, NO_PRIVILEGE, neededPrivilege } from "./libpq/privileges.ts";
import { PostgresServer, READ_ONLY } from "./libpq/server.ts";

const MAX_CONNECTIONS = 8;
/** How long an operation may wait for its turn at a connection. */
const WAIT_TIMEOUT_MS = 3000;
const QUERY_TIMEOUT_MS = 5000;
/** The statements that are sent together. They share one `QUERY_TIMEOUT_MS`. */
const MAX_BATCH = { statements: 100, bytes: 256 * 1024 };
const IDLE_MS = 10_000;
/** How long pending operations have when the store is closed. */
const CLOSE_GRACE_MS = 1000;
/** A gateway that only reads would never be told that its server is no longer the primary, so it asks this often. */
const CHECK_ROLE_EVERY_MS = 2000;

/** Gateways that start together migrate in turn. The number spells "mik". */
const MIGRATION_LOCK = "SELECT pg_advisory_xact_lock(7170411)";

/** By SQLSTATE, or by its class. Anything else that the server says about a statement is a bug in the gateway. */
const FAILURE_KINDS: Record<string, FailureKind> = {
  "53100": "full",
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

/** A failure that is handled as others of its `kind` are, but has a more exact explanation. */
class ServerRefusal extends StoreError {
  readonly #explanation: string;

  constructor(kind: FailureKind, where: string, explanation: string, reason: string) {
    super(kind, where, reason);
    this.message = `Cannot use ${where}: ${explanation} (${reason})`;
    this.#explanation = explanation;
  }

  override get fault(): Fault {
    return { ...super.fault, detail: `The gateway cannot use its store: ${this.#explanation}.` };
  }
}

/**
 * Splits a write into the parts that each take one round trip. With a round trip for each statement, a large write would
 * hold its locks until those who wait for them time out. A precondition ends its part, so nothing runs after one that fails.
 */
function* inBatches<Each extends Statement<string>>(statements: Each[]): Generator<Each[]> {
  let batch: Each[] = [];
  let bytes = 0;
  for (const statement of statements) {
    batch.push(statement);
    for (const value of statement.values ?? []) if (value && typeof value !== "number") bytes += value.length;
    if (statement.orElse === undefined && batch.length < MAX_BATCH.statements && bytes < MAX_BATCH.bytes) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}

type Work<Outcome> = (client: PostgresClient) => Promise<Outcome>;

/** A feature's tables in the cluster's PostgreSQL. It keeps no state in a session, so any pooler may be in between. */
export class PostgresDatabase implements Database {
  readonly #server: PostgresServer;
  readonly #format: Format;
  readonly #where: string;
  readonly #inTurn = pLimit(MAX_CONNECTIONS);
  readonly #pending = new Set<Promise<unknown>>();
  readonly #clients = new Set<PostgresClient>();
  /** The most recently used is last and is taken first, so that the others age. */
  readonly #idle: { client: PostgresClient; since: number }[] = [];
  readonly #migration = lazy(() => this.#use((client) => this.#migrate(client)));
  #roleCheckedAt = now();
  #isClosed = false;

  /** Errors name the `variable` that holds the URL, and never the URL. */
  constructor(variable: string, url: string, format: Format, environment = process.env) {
    this.#format = format;
    this.#where = `the PostgreSQL in ${variable}`;
    try {
      const options = { types, query_timeout: QUERY_TIMEOUT_MS, pipeline: true };
      this.#server = new PostgresServer(readParameters(url, environment), options);
      if (!this.#server.takesWrites) throw new UserError("target_session_attrs must admit a server that takes writes");
    } catch (error) {
      throw new UserError(`Cannot use the URL in ${variable}: ${(error as Error).message}.`);
    }
  }

  verify(): Promise<void> {
    return this.#migration.get();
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
      for (const batch of inBatches(statements)) {
        const answers = await Promise.all(batch.map(({ sql, values }) => client.query(sql, values)));
        const refusal = batch.at(-1)?.orElse;
        if (refusal !== undefined && !answers.at(-1)?.rowCount) return client.query("ROLLBACK").then(() => refusal);
        results.push(...answers.map(({ rows }) => rows));
      }
      await client.query("COMMIT");
      return results;
    });
  }

  /** Cuts off what a slow or paused server has not finished within `CLOSE_GRACE_MS`. */
  async close(): Promise<void> {
    // An operation becomes pending once the migration is over.
    const finishing = this.#migration.peek().then(() => Promise.allSettled(this.#pending));
    await within(CLOSE_GRACE_MS, finishing);
    this.#isClosed = true;
    for (const client of this.#clients) this.#drop(client);
  }

  /** Writes nothing unless a migration is due, so that a role that may only read and write rows can start. */
  async #migrate(client: PostgresClient): Promise<void> {
    const { name } = this.#format;
    const migrations = this.#format.migrations("postgres");
    await client.query(`BEGIN; ${MIGRATION_LOCK}`);
    if (!(await client.query(findReadyMade("mik_formats"))).rowCount) {
      await client.query("CREATE TABLE IF NOT EXISTS mik_formats (name text PRIMARY KEY, version integer NOT NULL)");
    }
    const { rows } = await client.query("SELECT version FROM mik_formats WHERE name = $1", [name]);
    const due = dueMigrations(migrations, rows[0]?.version ?? 0, this.#where);
    for (const sql of due) await client.query(sql);
    const record = "INSERT INTO mik_formats VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET version = $2";
    if (due.length > 0) await client.query(record, [name, migrations.length]);
    await client.query("COMMIT");
  }

  async #use<Outcome>(work: Work<Outcome>): Promise<Outcome> {
    if (this.#inTurn.pendingCount >= MAX_WAITING) throw new StoreError("busy", this.#where, "too many operations wait");
    const askedAt = now();
    const outcome = this.#inTurn(() => {
      if (now() - askedAt > WAIT_TIMEOUT_MS) throw new Error("no connection came free in time");
      return this.#attempt(work, true);
    });
    this.#pending.add(outcome);
    try {
      return await outcome;
    } catch (thrown) {
      throw this.#explain(thrown as Error);
    } finally {
      this.#pending.delete(outcome);
    }
  }

  /** Runs `work` on one connection. A failure closes that, and so rolls back: what a standby refused is safe to retry. */
  async #attempt<Outcome>(work: Work<Outcome>, mayRetry: boolean): Promise<Outcome> {
    const client = await this.#take();
    try {
      if (now() - this.#roleCheckedAt > CHECK_ROLE_EVERY_MS) await this.#checkRole(client);
      const outcome = await work(client);
      this.#idle.push({ client, since: now() });
      return outcome;
    } catch (thrown) {
      this.#drop(client);
      const isReadOnly = thrown instanceof pg.DatabaseError && thrown.code === READ_ONLY;
      if (isReadOnly && mayRetry && (await this.#server.hasMoved(client))) return this.#attempt(work, false);
      throw thrown;
    }
  }

  async #checkRole(client: PostgresClient): Promise<void> {
    this.#roleCheckedAt = now();
    await client.look();
    if (client.isReadOnly) void this.#server.hasMoved(client);
  }

  async #take(): Promise<PostgresClient> {
    while (this.#idle[0] && now() - this.#idle[0].since > IDLE_MS) this.#drop(this.#idle.shift()?.client);
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) {
      if (!idle.client.isClosed && !this.#server.isLeftBehind(idle.client)) return idle.client;
      this.#drop(idle.client);
    }
    const client = this.#isClosed ? undefined : await this.#server.connect();
    if (!client || this.#isClosed) {
      client?.close();
      throw new Error("the gateway is stopping");
    }
    this.#clients.add(client);
    return client;
  }

  #drop(client: PostgresClient | undefined): void {
    client?.close();
    this.#clients.delete(client as PostgresClient);
  }

  #explain(error: Error): Error {
    if (error instanceof StoreError) return error;
    const { message } = error;
    if (!(error instanceof pg.DatabaseError)) return new StoreError("unreachable", this.#where, message);
    const { code = "" } = error;
    if (code === READ_ONLY)
      return new ServerRefusal("unreachable", this.#where, "it is a standby, or read-only", message);
    if (code === NO_PRIVILEGE) {
      return new ServerRefusal("read-only", this.#where, `its role needs ${neededPrivilege(message)}`, message);
    }
    const kind = FAILURE_KINDS[code] ?? FAILURE_KINDS[code.slice(0, 2)];
    return kind ? new StoreError(kind, this.#where, message || code) : error;
  }
}
