/** An open SQLite file, and the conversion of its values. */

import { createRequire } from "node:module";
import type Sqlite from "libsql";
import { LRUCache } from "lru-cache";
import { isJson } from "../../../core/text.ts";
import type { Value } from "../../services/service.ts";
import { NULL, readTimestamp } from "../connection.ts";

export type SqliteValue = null | bigint | number | string | Uint8Array;

export interface Column {
  name: string;
  type: string | null;
}

export function toSqlite(value: Value): SqliteValue {
  switch (value.tag) {
    case "null":
      return null;
    case "boolean":
      return value.val ? 1n : 0n;
    case "timestamp":
      return new Date(value.val).toISOString();
    case "bytes":
      return Buffer.from(value.val.buffer, value.val.byteOffset, value.val.byteLength);
    default:
      return value.val;
  }
}

function fromText(text: string, type: string): Value {
  if (/^(timestamp|datetime)/i.test(type)) return readTimestamp(text);
  if (/^date$/i.test(type)) return { tag: "text", val: text.replace(/^(\d{4}-\d\d-\d\d)[T ].*/, "$1") };
  return { tag: /^jsonb?$/i.test(type) && isJson(text) ? "json" : "text", val: text };
}

/** SQLite has five types of value. A column's declared type says which of the others its values stand for. */
export function fromSqlite(value: SqliteValue, { type }: Column): Value {
  if (value === null) return NULL;
  if (typeof value === "string") return fromText(value, type ?? "");
  if (typeof value === "number") return { tag: "real", val: value };
  if (typeof value !== "bigint") return { tag: "bytes", val: value };
  return /^bool/i.test(type ?? "") ? { tag: "boolean", val: value !== 0n } : { tag: "integer", val: value };
}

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
