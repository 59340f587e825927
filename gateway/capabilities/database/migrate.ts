/** Applies a service's migrations. */
import { setTimeout as delay } from "node:timers/promises";
import { ServiceError } from "../../../sdk/data/service.ts";
import { DiagnosticError } from "../../core/diagnostic.ts";
import { findReadyMade } from "../../store/libpq/privileges.ts";
import type { Value } from "../services/service.ts";
import { type DatabaseConnection, type Engine, internalStatement } from "./connection.ts";
import type { Migration, Part, Step } from "./migration-files.ts";
import { compileStatement } from "./statement.ts";

export { readMigrations } from "./migration-files.ts";

/** The format of each row of `mik_migrations`, so that a later version can change how checksums are made. */
const FORMAT = "1";

const TABLE = `CREATE TABLE IF NOT EXISTS mik_migrations (
  service TEXT NOT NULL, name TEXT NOT NULL, format TEXT NOT NULL, checksum TEXT NOT NULL,
  applied_at TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP, PRIMARY KEY (service, name))`;
const FIND = "SELECT format, checksum FROM mik_migrations WHERE service = $1 AND name = $2";
const RECORD = "INSERT INTO mik_migrations (service, name, format, checksum) VALUES ($1, $2, $3, $4)";
/** The number spells "mik". SQLite's transactions exclude each other by themselves. */
const POSTGRES_LOCK = "SELECT pg_advisory_xact_lock(7170411)";
/** Resets what a migration may have set, as a dump does, so that `mik_migrations` can still be written. */
const RESTORE_SESSION = ["RESET SESSION AUTHORIZATION", "RESET ROLE", "RESET search_path"];
/** The lock for statements that run outside a transaction. The number spells "mikc". */
const TRY_CONCURRENT_LOCK = "SELECT pg_try_advisory_xact_lock(1835625315)";
const TRY_AGAIN_MS = 100;
const FIND_INVALID_INDEX = `SELECT indexrelid::regclass::text FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid
  WHERE NOT indisvalid AND relname = (parse_ident($1))[1]::name AND indrelid = to_regclass($2)`;

const ALREADY_BUILT =
  "PostgreSQL finishes a concurrent build whose start was interrupted: drop that index, or add IF NOT EXISTS to keep it";

type Row = unknown[] | undefined;

function firstRow(rows: Value[][]): Row {
  return rows[0]?.map((value) => ("val" in value ? value.val : null));
}

async function ask(connection: DatabaseConnection, sql: string): Promise<Row> {
  return firstRow((await connection.run(internalStatement(sql, "schema"), [])).rows);
}

/**
 * Runs `work` while a connection of its own holds a lock, in a transaction, which a pooler respects too. A concurrent
 * statement waits for every older snapshot, so neither the holder nor those that wait for the lock may keep one.
 */
async function excludingOthers<Outcome>(engine: Engine, work: () => Promise<Outcome>): Promise<Outcome> {
  const holder = await engine.connect();
  try {
    for (;;) {
      await ask(holder, "BEGIN ISOLATION LEVEL READ COMMITTED");
      if ((await ask(holder, TRY_CONCURRENT_LOCK))?.[0]) break;
      await ask(holder, "ROLLBACK");
      await delay(TRY_AGAIN_MS);
    }
    // This also ends the statement before it, and so its snapshot.
    await ask(holder, "SET LOCAL idle_in_transaction_session_timeout = 0");
    return await work();
  } finally {
    await holder.destroy();
  }
}

/** Applies one file. */
class Migrator {
  readonly #connection: DatabaseConnection;
  readonly #engine: Engine;
  readonly #service: string;
  readonly #migration: Migration;

  constructor(connection: DatabaseConnection, engine: Engine, service: string, migration: Migration) {
    this.#connection = connection;
    this.#engine = engine;
    this.#service = service;
    this.#migration = migration;
  }

  /** False if it had been applied before. */
  async run(): Promise<boolean> {
    const { parts } = this.#migration;
    const last = parts.at(-1) as Part;
    if (!parts.some(({ steps }) => steps[0]?.isConcurrent)) return this.#applyWhole(last);
    if (!(await this.#ifNew(last))) return false;
    const setting = parts.find(({ steps, settings }) => steps[0]?.isConcurrent && settings.length > 0)?.settings[0];
    if (setting && this.#connection.isPooled) {
      const hint = "remove it from this file, or migrate over a direct connection";
      this.#refuse("through a pooler, a setting cannot reach a concurrent statement", { line: setting.line, hint });
    }
    return excludingOthers(this.#engine, async () => {
      let wasNew = false;
      for (const part of parts) {
        wasNew = await (part.steps[0]?.isConcurrent ? this.#applyConcurrently(part) : this.#applyWhole(part));
      }
      return wasNew;
    });
  }

  #applyWhole(part: Part): Promise<boolean> {
    return this.#ifNew(part, async () => {
      for (const step of [...part.settings, ...part.steps]) await this.#step(part, step);
      if (this.#engine.dialect === "sqlite") await this.#checkForeignKeys(part);
      else for (const sql of RESTORE_SESSION) await ask(this.#connection, sql);
      await this.#record(part);
    });
  }

  async #checkForeignKeys(part: Part): Promise<void> {
    const orphan = await this.#step(part, { text: "SELECT * FROM pragma_foreign_key_check LIMIT 1" });
    if (orphan) this.#refuse(`it leaves a row of "${orphan[0]}" that refers to no row of "${orphan[2]}"`);
  }

  async #applyConcurrently(part: Part): Promise<boolean> {
    if (!(await this.#ifNew(part))) return false;
    const step = part.steps[0] as Step;
    for (const setting of part.settings) await this.#step(part, setting);
    // A build that failed leaves its index behind, unusable, and IF NOT EXISTS would take that for done.
    const invalid = step.index && (await this.#askWith(FIND_INVALID_INDEX, ...step.index));
    if (invalid) await this.#step(part, { ...step, text: `DROP INDEX CONCURRENTLY ${invalid[0]}` });
    await this.#step(part, step);
    await this.#connection.reset();
    return this.#ifNew(part, () => this.#record(part));
  }

  /** Whether the part has yet to be applied. If so, `work` runs in the same transaction, under the lock. */
  async #ifNew(part: Part, work?: () => Promise<unknown>): Promise<boolean> {
    const connection = this.#connection;
    const isPostgres = this.#engine.dialect === "postgres";
    await ask(connection, this.#engine.begin);
    if (isPostgres) await ask(connection, POSTGRES_LOCK);
    if (!isPostgres || !(await ask(connection, findReadyMade("mik_migrations")))) await ask(connection, TABLE);
    const [format, checksum] = (await this.#askWith(FIND, this.#service, part.name)) ?? [];
    if (!format) await work?.();
    else if (format !== FORMAT) this.#refuse("it was applied by a newer version of mik");
    else if (checksum !== part.checksum) {
      this.#refuse("it has changed since it was applied", { hint: "restore it, and put the change in a new file" });
    }
    await this.#step(part, { text: "COMMIT" });
    await connection.reset();
    return !format;
  }

  #record({ name, checksum }: Part): Promise<Row> {
    return this.#askWith(RECORD, this.#service, name, FORMAT, checksum);
  }

  async #askWith(sql: string, ...texts: string[]): Promise<Row> {
    const params = texts.map((val): Value => ({ tag: "text", val }));
    return firstRow((await this.#connection.run(compileStatement(sql, this.#engine.dialect), params)).rows);
  }

  async #step(part: Part, { text, line, isConcurrent }: Pick<Step, "text"> & Partial<Step>): Promise<Row> {
    // SQLite would run the statement up to there, without the rest of its conditions.
    if (text.includes("\0")) this.#refuse("a statement cannot hold the character U+0000", { line });
    const { rows } = await this.#connection
      .run({ ...internalStatement(text, "schema"), isConcurrent }, [])
      .catch((error) => {
        if (!isQueryError(error)) throw error;
        const hint = isConcurrent && /already exists/.test(error.message) ? ALREADY_BUILT : this.#whatStays(part);
        const unseen = error.message.includes("\u00a0")
          ? ". That has a no-break space: replace it with a plain one"
          : "";
        return this.#refuse(error.message + unseen, { line, hint });
      });
    return firstRow(rows);
  }

  #whatStays(part: Part): string {
    if (part === this.#migration.parts[0]) return "nothing of this file was applied";
    return `what comes before line ${part.steps[0]?.line} stays applied, and the next start goes on from there`;
  }

  #refuse(message: string, more: { line?: number; hint?: string } = {}): never {
    throw new DiagnosticError([{ file: this.#migration.file, message, ...more }]);
  }
}

function isQueryError(error: unknown): error is ServiceError {
  return error instanceof ServiceError && error.code === "QUERY_ERROR";
}

/**
 * Applies each migration that is new, under a lock that other gateways wait for. After a rejection the connection must
 * be ended, which rolls back.
 */
export async function migrate(
  connection: DatabaseConnection,
  engine: Engine,
  service: string,
  migrations: Migration[],
  note: (message: string) => void,
): Promise<void> {
  // SQLite changes a column by replacing its table, and dropping the old one must not cascade.
  if (engine.dialect === "sqlite") await ask(connection, "PRAGMA foreign_keys = OFF");
  for (const migration of migrations) {
    const wasNew = await new Migrator(connection, engine, service, migration).run().catch((error) => {
      if (!isQueryError(error)) throw error;
      throw new DiagnosticError([
        { file: migration.file, message: `it cannot be looked up or recorded: ${error.message}` },
      ]);
    });
    if (wasNew) note(`Applied ${migration.file}`);
  }
}
