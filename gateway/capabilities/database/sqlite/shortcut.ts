/**
 * A shortcut is a read that a guest's own thread runs, which spares it four hops between threads and processes. That is
 * safe for a read by a unique key: its program has no loop, so nobody has to be able to stop it. The SQLite process
 * finds shortcuts, and sandbox threads keep and run them.
 */

import { isUtf8 } from "node:buffer";
import type { Guest } from "../../../sandbox/protocol.ts";
import type { ThreadJob } from "../../../sandbox/thread/job.ts";
import type { Rows, Value } from "../../services/service.ts";
import { collectRows, type Statement } from "../connection.ts";
import type { QueryAnswer } from "../service.ts";
import { checkParameters } from "../statement.ts";
import { type Column, finishExplain, fromSqlite, SqliteFile, type SqliteValue, toSqlite } from "./file.ts";

export interface Shortcut {
  path: string;
  /** It holds for this version of the schema only. */
  schemaVersion: bigint;
  /** Gives two values for each column: whether it is text, and its value, with text as bytes. */
  text: string;
  parameters: number;
  columns: Column[];
}

/** The opcodes that a shortcut may use. None goes on to another row, calls a function or writes. */
const STRAIGHT_OPCODES = new Set(
  `Init Goto Halt Transaction TableLock OpenRead Close Noop Explain Variable Integer Int64 Real String8 Null Affinity
   RealAffinity MustBeInt Copy SCopy SeekRowid SeekGE IdxGT DeferredSeek IdxRowid Rowid Column NullRow IfNullRow IsNull
   NotNull Eq Ne Lt Le Gt Ge If IfNot IfPos DecrJumpZero ResultRow`.split(/\s+/),
);

/** The program starts with a jump to its set-up, which is at the end and jumps back to the second instruction. */
function isStraight(program: [address: bigint, opcode: string, p1: bigint, p2: bigint][]): boolean {
  const jumpsAhead = ([address, opcode, , target]: (typeof program)[number]): boolean =>
    opcode !== "Goto" || target > address || target === 1n;
  return program.every((step) => STRAIGHT_OPCODES.has(step[1]) && jumpsAhead(step));
}

/** libsql ends the process when it meets text that is not UTF-8, so on the gateway's threads it is given no text. */
function withoutText(sql: string, columns: Column[]): string {
  const names = columns.map((_, index) => `c${index}`);
  const values = names.map((c) => `typeof(${c}) = 'text', iif(typeof(${c}) = 'text', CAST(${c} AS BLOB), ${c})`);
  return `WITH mik_row(${names}) AS (${sql}) SELECT ${values} FROM mik_row`;
}

export function findShortcut(file: SqliteFile, path: string, { text, parameters }: Statement): Shortcut | undefined {
  const schemaVersion = file.schemaVersion();
  const { statement } = file.prepared(`EXPLAIN ${text}`);
  const program = statement.all([]) as Parameters<typeof isStraight>[0];
  finishExplain(statement, []);
  const results = program.filter(([, opcode]) => opcode === "ResultRow");
  if (results.length !== 1 || !isStraight(program)) return undefined;
  const { columns } = file.prepared(text);
  return { path, schemaVersion, text: withoutText(text, columns), parameters, columns };
}

/** This thread's read-only connection to each embedded database, by path. None waits for a lock. */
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

/** As libsql would have given it: up to its first U+0000, and only if that is UTF-8. */
function readText(bytes: Buffer): string {
  const end = bytes.indexOf(0);
  const text = end < 0 ? bytes : bytes.subarray(0, end);
  if (!isUtf8(text)) throw new Error("The text is not UTF-8");
  return text.toString();
}

function read({ path, schemaVersion, text, parameters, columns }: Shortcut, params: Value[]): Rows | undefined {
  checkParameters(parameters, params);
  const file = files.get(path) ?? open(path);
  if (file.schemaVersion() !== schemaVersion) return undefined;
  const found = file.prepared(text).statement.get(params.map(toSqlite)) as SqliteValue[] | undefined;
  const rows = collectRows(found ? [found] : [], (row) =>
    columns.map((column, index) => {
      const value = row[2 * index + 1] as SqliteValue;
      return fromSqlite(row[2 * index] ? readText(value as Buffer) : value, column);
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

/** Runs a statement on this thread if it has a shortcut. Otherwise undefined, and the caller asks the service. */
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
    // The service will meet the same fault, and report it.
  }
  known?.delete(keyOf(service, sql));
  return undefined;
}
