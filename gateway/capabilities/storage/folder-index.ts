import { randomBytes } from "node:crypto";
import Sqlite from "libsql";
import type { Summary } from "../../../sdk/capabilities/storage.ts";

const FORMAT = 1;
const BUSY_TIMEOUT_MS = 5000;

const SCHEMA = `
  PRAGMA journal_mode = WAL;
  BEGIN IMMEDIATE;
  CREATE TABLE IF NOT EXISTS objects (
    key TEXT PRIMARY KEY, file TEXT NOT NULL, contentType TEXT NOT NULL, sizeBytes INT NOT NULL, modifiedAt INT NOT NULL
  ) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS signing_keys (version INTEGER PRIMARY KEY, secret TEXT NOT NULL);
  PRAGMA user_version = ${FORMAT};
  COMMIT;`;

export interface IndexEntry extends Summary {
  /** The name of the file that holds the body. */
  file: string;
  contentType: string;
}

/** Which file holds each object of an embedded store. Keys never become paths, so any two can stand side by side. */
export class FolderIndex {
  /** Signs the store's links, which therefore outlast a restart. */
  readonly signingKey: string;
  readonly #db: Sqlite.Database;
  readonly #statements = new Map<string, Sqlite.Statement>();

  constructor(path: string) {
    this.#db = new Sqlite(path, { timeout: BUSY_TIMEOUT_MS });
    const [{ user_version: format }] = this.#all("PRAGMA user_version") as [{ user_version: number }];
    if (format > FORMAT) throw new Error(`${path} was written by a newer version of mik`);
    this.#db.exec(SCHEMA);
    this.#all("INSERT OR IGNORE INTO signing_keys VALUES (1, ?)", randomBytes(32).toString("hex"));
    const [{ secret }] = this.#all("SELECT secret FROM signing_keys WHERE version = 1") as [{ secret: string }];
    this.signingKey = secret;
  }

  find(key: string): IndexEntry | undefined {
    return this.#all("SELECT * FROM objects WHERE key = ?", key)[0] as IndexEntry | undefined;
  }

  /** Gives the entry that it replaced. */
  put({ key, file, contentType, sizeBytes, modifiedAt }: IndexEntry): IndexEntry | undefined {
    const replaced = this.find(key);
    this.#all("REPLACE INTO objects VALUES (?, ?, ?, ?, ?)", key, file, contentType, sizeBytes, modifiedAt);
    return replaced;
  }

  remove(key: string): IndexEntry | undefined {
    return this.#all("DELETE FROM objects WHERE key = ? RETURNING *", key)[0] as IndexEntry | undefined;
  }

  list(prefix: string, after: string, limit: number): Summary[] {
    // No UTF-8 has the byte FF, so that bound follows every key with the prefix.
    const sql = `SELECT key, sizeBytes, modifiedAt FROM objects
      WHERE key >= max(?1, ?2) AND key <> ?2 AND key < ?1 || x'ff' ORDER BY key LIMIT ?3`;
    return this.#all(sql, prefix, after, limit) as Summary[];
  }

  close(): void {
    this.#db.close();
  }

  #all(sql: string, ...params: (string | number)[]): unknown[] {
    const statement = this.#statements.get(sql) ?? this.#db.prepare(sql);
    this.#statements.set(sql, statement);
    return statement.all(params);
  }
}
