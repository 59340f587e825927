/** Runs shortcuts, on a sandbox thread. */

import type { Guest } from "../../../sandbox/protocol.ts";
import type { ThreadJob } from "../../../sandbox/thread/job.ts";
import type { Rows, Value } from "../../services/interfaces.ts";
import { collectRows } from "../results.ts";
import type { QueryAnswer } from "../service.ts";
import { checkParameters } from "../statement.ts";
import { SqliteFile } from "./file.ts";
import type { Shortcut } from "./shortcut.ts";
import { fromSqlite, type SqliteValue, toSqlite } from "./values.ts";

/** One for each embedded database. None waits for a lock. */
const files = new Map<string, SqliteFile>();

const MAX_SHORTCUTS = 200;
const shortcuts = new WeakMap<Guest, Map<string, Shortcut>>();

function keyOf(service: string, sql: string): string {
  return `${service.length} ${service}${sql}`;
}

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

/** Notes the shortcut that an answer may carry. It came to this guest, so the guest's grant has been checked. */
export function keepShortcut(guest: Guest, service: string, { shortcut, ...rows }: QueryAnswer): Rows {
  if (!shortcut) return rows;
  const known = shortcuts.get(guest) ?? new Map<string, Shortcut>();
  if (known.size >= MAX_SHORTCUTS) known.clear();
  shortcuts.set(guest, known.set(keyOf(service, shortcut.sql), shortcut));
  return rows;
}

/** Undefined if the statement must go the usual way, which also says what is wrong with it, if anything. */
export function tryShortcut(
  { guest, budget }: ThreadJob,
  service: string,
  sql: string,
  params: () => Value[],
): Rows | undefined {
  const known = shortcuts.get(guest);
  const shortcut = known?.get(keyOf(service, sql));
  if (!shortcut || !budget.check()) return undefined;
  try {
    const rows = read(shortcut, params());
    if (rows) return rows;
  } catch {
    // The usual way meets the same fault, and words it.
  }
  known?.delete(keyOf(service, sql));
  return undefined;
}
