import type { Value } from "../../../sdk/data/host.ts";
import { ServiceError } from "../../../sdk/data/service.ts";
import { DiagnosticError } from "../../core/diagnostic.ts";
import { type Connection, type Engine, own } from "./connection.ts";
import type { Migration } from "./migration-files.ts";
import { compileStatement } from "./statement.ts";

/** Of each row, so that a later gateway can change how checksums are made. */
const FORMAT = "1";

const TABLE = `CREATE TABLE IF NOT EXISTS mik_migrations (
  service TEXT NOT NULL, name TEXT NOT NULL, format TEXT NOT NULL, checksum TEXT NOT NULL,
  applied_at TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP, PRIMARY KEY (service, name))`;
const FIND = "SELECT format, checksum FROM mik_migrations WHERE service = $1 AND name = $2";
const RECORD = "INSERT INTO mik_migrations (service, name, format, checksum) VALUES ($1, $2, $3, $4)";
/** The number spells "mik". SQLite's transactions exclude each other by themselves. */
const POSTGRES_LOCK = "SELECT pg_advisory_xact_lock(7170411)";

function refuse({ file }: Migration, message: string, more: { line?: number; hint?: string } = {}): never {
  throw new DiagnosticError([{ file, message, ...more }]);
}

/**
 * Applies each migration that is new in a transaction of its own, under a lock that other gateways wait for. After a
 * rejection the connection must be ended, which rolls back.
 */
export async function migrate(
  connection: Connection,
  { dialect, begin }: Engine,
  service: string,
  migrations: Migration[],
  note: (message: string) => void,
): Promise<void> {
  async function ask(sql: string, ...texts: string[]): Promise<unknown[] | undefined> {
    const params = texts.map((val): Value => ({ tag: "text", val }));
    const { rows } = await connection.run(
      texts.length > 0 ? compileStatement(sql, dialect) : own(sql, "schema"),
      params,
    );
    return rows[0]?.map((value) => ("val" in value ? value.val : null));
  }

  function step(migration: Migration, sql: string, line?: number): Promise<unknown[] | undefined> {
    return ask(sql).catch((error) => {
      if (!(error instanceof ServiceError) || error.code !== "QUERY_ERROR") throw error;
      return refuse(migration, error.message, { line, hint: "nothing of this file was applied" });
    });
  }

  async function apply(migration: Migration): Promise<void> {
    for (const { text, line } of migration.statements) await step(migration, text, line);
    const orphan = dialect === "sqlite" && (await step(migration, "SELECT * FROM pragma_foreign_key_check LIMIT 1"));
    if (orphan) refuse(migration, `it leaves a row of "${orphan[0]}" that refers to no row of "${orphan[2]}"`);
    await ask(RECORD, service, migration.name, FORMAT, migration.checksum);
  }

  // SQLite changes a column by replacing its table, and dropping the old one must not cascade.
  if (dialect === "sqlite") await ask("PRAGMA foreign_keys = OFF");
  for (const migration of migrations) {
    await ask(begin);
    if (dialect === "postgres") await ask(POSTGRES_LOCK);
    await ask(TABLE);
    const [format, checksum] = (await ask(FIND, service, migration.name)) ?? [];
    if (!format) await apply(migration);
    else if (format !== FORMAT) refuse(migration, "it was applied by a newer version of mik");
    else if (checksum !== migration.checksum) {
      refuse(migration, "it has changed since it was applied", {
        hint: "restore it, and put the change in a new file",
      });
    }
    await step(migration, "COMMIT");
    await connection.reset();
    if (!format) note(`Applied ${migration.file}`);
  }
}
