/** Reads a service's migration files, and applies them. */
import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { ServiceError } from "../../../sdk/data/service.ts";
import type { Dialect } from "../../../sdk/data/types.ts";
import { displayPath } from "../../config/files.ts";
import { DiagnosticError } from "../../core/diagnostic.ts";
import { decodeText, findUndecoded, NOT_UNICODE } from "../../core/text.ts";
import type { Value } from "../services/service.ts";
import { type DatabaseConnection, type Engine, own } from "./connection.ts";
import { compileStatement } from "./statement.ts";
import { splitStatements } from "./tokens.ts";

const FILE_NAME = /^(?<name>[^.].*?)(?:\.(?<only>sqlite|postgres))?\.sql$/i;
/** The file's own BEGIN and COMMIT are left out, since it runs in a transaction already. */
const FRAMING = new Set(["begin", "start", "commit", "end"]);

interface Migration {
  /** Without the dialect and the extension. */
  name: string;
  file: string;
  /** Independent of the file's encoding and line endings. */
  checksum: string;
  statements: { text: string; line: number }[];
}

async function readMigration(name: string, path: string, dialect: Dialect): Promise<Migration> {
  const file = displayPath(path);
  const bytes = await readFile(path);
  const sql = decodeText(bytes).replace(/\r\n?/g, "\n");
  const undecoded = findUndecoded(bytes, sql);
  if (undecoded) throw new DiagnosticError([{ file, ...undecoded, ...NOT_UNICODE }]);
  let line = 1;
  let counted = 0;
  const statements = splitStatements(sql, dialect).flatMap((tokens) => {
    const { text: verb, start } = tokens[0] as (typeof tokens)[number];
    line += sql.slice(counted, start).split("\n").length - 1;
    counted = start;
    if (verb === "rollback" || verb === "abort") {
      throw new DiagnosticError([
        { file, line, message: "a migration cannot roll back: it is applied whole, or fails" },
      ]);
    }
    return FRAMING.has(verb) ? [] : { text: sql.slice(start, tokens.at(-1)?.end), line };
  });
  return { name, file, checksum: createHash("sha256").update(sql.trim()).digest("hex"), statements };
}

/** In order of name, with numbers by value. `a.sqlite.sql` and `a.postgres.sql` take the place of `a.sql` there. */
export async function readMigrations(dir: string, dialect: Dialect): Promise<Migration[]> {
  const fileNames = await readdir(dir).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") throw error;
    return [];
  });
  const chosen = new Map<string, string>();
  for (const fileName of fileNames) {
    const { name, only } = FILE_NAME.exec(fileName)?.groups ?? {};
    if (name && (only ? only.toLowerCase() === dialect : !chosen.has(name))) chosen.set(name, join(dir, fileName));
  }
  const padded = (name: string): string => name.replace(/\d+/g, (digits) => digits.padStart(24, "0"));
  const ordered = [...chosen].sort(([a], [b]) => (padded(a) < padded(b) ? -1 : 1));
  return Promise.all(ordered.map(([name, path]) => readMigration(name, path, dialect)));
}

/** The format of each row of `mik_migrations`, so that a later version can change how checksums are made. */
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
  connection: DatabaseConnection,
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
