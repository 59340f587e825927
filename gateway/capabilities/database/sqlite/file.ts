import { createRequire } from "node:module";
import type Sqlite from "libsql";
import { LRUCache } from "lru-cache";
import type { Column, SqliteValue } from "./values.ts";

const MAX_PREPARED = 200;

export interface Prepared {
  statement: Sqlite.Statement<[SqliteValue[]]>;
  columns: Column[];
}

/** An open database, with its prepared statements. Rows come as arrays, and integers as bigints. */
export class SqliteFile {
  readonly db: Sqlite.Database;
  readonly #prepared = new LRUCache<string, Prepared>({ max: MAX_PREPARED, memoMethod: (sql) => this.#prepare(sql) });
  #readVersion: Prepared | undefined;
  #version: bigint | undefined;

  constructor(path: string, busyTimeoutMs: number) {
    // Loaded here, since every sandbox thread imports this file and few open a database.
    const Database: typeof Sqlite = createRequire(import.meta.url)("libsql");
    this.db = new Database(path, { timeout: busyTimeoutMs });
    this.db.defaultSafeIntegers(true);
  }

  /** Rises with each change of the schema, by any connection. Statements that were prepared before are then dropped. */
  schemaVersion(): bigint {
    this.#readVersion ??= this.#prepare("PRAGMA schema_version");
    const [version] = this.#readVersion.statement.get([]) as [bigint];
    if (version !== this.#version) {
      this.forgetStatements();
      // SQLite prepares against the schema that it last saw, until a statement makes it look.
      this.db.exec("SELECT 1 FROM sqlite_schema LIMIT 1");
    }
    this.#version = version;
    return version;
  }

  prepared(sql: string): Prepared {
    return this.#prepared.memo(sql);
  }

  forgetStatements(): void {
    this.#prepared.clear();
  }

  #prepare(sql: string): Prepared {
    const statement = this.db.prepare<[SqliteValue[]]>(sql);
    const columns = statement.columns().map(({ name, type }) => ({ name, type }));
    return { statement: columns.length > 0 ? statement.raw(true) : statement, columns };
  }
}

/**
 * An EXPLAIN stays active after its last row, which would hold its connection to one snapshot for good. libsql resets
 * a statement only after `get`.
 */
export function finishExplain(statement: Prepared["statement"], params: SqliteValue[]): void {
  statement.get(params);
}
