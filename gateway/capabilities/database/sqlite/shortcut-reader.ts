/** Runs shortcuts, on a sandbox thread. */
import type { Rows, Value } from "../../../../sdk/data/host.ts";
import { collectRows } from "../results.ts";
import { checkParameters } from "../statement.ts";
import { SqliteFile } from "./file.ts";
import type { Shortcut } from "./shortcut.ts";
import { fromSqlite, type SqliteValue, toSqlite } from "./values.ts";

/** One for each embedded database. None waits for a lock. */
const files = new Map<string, SqliteFile>();

function open(path: string): SqliteFile {
  const file = new SqliteFile(path, 0);
  file.db.exec("PRAGMA query_only = ON");
  files.set(path, file);
  return file;
}

function read({ path, schemaVersion, text, parameters, columns }: Shortcut, params: Value[]): Rows | undefined {
  checkParameters(parameters, params);
  const file = files.get(path) ?? open(path);
  if (file.schemaVersion() !== schemaVersion) return undefined;
  const found = file.prepared(text).statement.get(params.map(toSqlite)) as SqliteValue[] | undefined;
  const rows = collectRows(found ? [found] : [], (row) =>
    columns.map((column, index) => {
      const value = row[2 * index + 1] as SqliteValue;
      return fromSqlite(row[2 * index] ? String(value) : value, column);
    }),
  );
  return { columns: columns.map(({ name }) => name), rows, changes: 0 };
}

/** Undefined if the statement must go the usual way, which also says what is wrong with it, if anything. */
export function takeShortcut(shortcut: Shortcut, params: Value[]): Rows | undefined {
  try {
    return read(shortcut, params);
  } catch {
    return undefined;
  }
}
