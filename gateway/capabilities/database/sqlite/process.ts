/**
 * The entry of a process that is one connection. libsql can interrupt a statement only from the thread that the
 * statement blocks, and a thread cannot be terminated inside native code. A process can.
 */
import { setTimeout as delay } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { ServiceError, type Violation } from "../../../../sdk/data/service.ts";
import type { Rows, Value } from "../../services/service.ts";
import { collectRows, type Statement } from "../connection.ts";
import type { SqliteReply, SqliteRequest } from "./connection.ts";
import { type Column, finishExplain, fromSqlite, SqliteFile, type SqliteValue, toSqlite } from "./file.ts";
import { findShortcut } from "./shortcut.ts";

/** Only another gateway or tool can hold the lock, and the caller's deadline ends the wait. */
const BUSY_TIMEOUT_MS = 2 ** 31 - 1;
const SETTINGS = `
  PRAGMA journal_mode = WAL;
  PRAGMA synchronous = FULL;
  PRAGMA foreign_keys = ON;
  PRAGMA temp_store = FILE;
  PRAGMA hard_heap_limit = ${256 * 1024 * 1024};`;

const VIOLATIONS: Record<string, Violation> = {
  SQLITE_CONSTRAINT_PRIMARYKEY: "unique",
  SQLITE_CONSTRAINT_UNIQUE: "unique",
  SQLITE_CONSTRAINT_ROWID: "unique",
  SQLITE_CONSTRAINT_FOREIGNKEY: "foreign-key",
  SQLITE_CONSTRAINT_NOTNULL: "not-null",
  SQLITE_CONSTRAINT_CHECK: "check",
  SQLITE_CONSTRAINT_DATATYPE: "data",
  SQLITE_MISMATCH: "data",
};

let file: SqliteFile;
let path: string;

/** Retries, since of two processes that switch a new file to WAL at once, one gets SQLITE_BUSY without waiting. */
async function open(): Promise<void> {
  try {
    file ??= new SqliteFile(path, BUSY_TIMEOUT_MS);
    file.db.exec(SETTINGS);
  } catch (error) {
    if ((error as { code?: string }).code !== "SQLITE_BUSY") throw error;
    await delay(20).then(open);
  }
}

function run({ text, kind }: Statement, params: Value[]): Rows {
  if (kind === "schema") file.forgetStatements();
  file.schemaVersion();
  const { statement, columns } = file.prepared(text);
  const values = params.map(toSqlite);
  if (columns.length === 0) {
    const { changes } = statement.run(values);
    return { columns: [], rows: [], changes: kind === "write" ? changes : 0 };
  }
  const rows = collectRows(statement.iterate(values) as Iterable<SqliteValue[]>, (row) =>
    row.map((value, index) => fromSqlite(value, columns[index] as Column)),
  );
  if (/^explain/i.test(text)) finishExplain(statement, values);
  return { columns: columns.map(({ name }) => name), rows, changes: kind === "write" ? rows.length : 0 };
}

function execute(request: SqliteRequest): unknown {
  switch (request.type) {
    case "open":
      path = request.path;
      return open();
    case "run":
      return run(request.statement, request.params);
    case "findShortcut":
      return findShortcut(file, path, request.statement);
    case "hasTemporary":
      return file.db.prepare("SELECT 1 FROM temp.sqlite_schema LIMIT 1").all([]).length > 0;
  }
}

async function replyTo(request: SqliteRequest): Promise<SqliteReply> {
  try {
    return { result: await execute(request) };
  } catch (error) {
    const { code, message } = error as { code: string; message: string };
    const failure = { code: "QUERY_ERROR", message, violation: VIOLATIONS[code] } as const;
    return { failure, mustClose: error instanceof ServiceError };
  }
}

new Worker(new URL("./watchdog.js", import.meta.url), { workerData: process.ppid }).unref();
// A terminal or a service manager signals the whole group, while the gateway still has requests to finish.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});
process.on("message", async (request: SqliteRequest) => process.send?.(await replyTo(request)));
