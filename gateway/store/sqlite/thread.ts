/** The entry of the thread that has one SQLite file. */

import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import Libsql from "libsql";
import { LRUCache } from "lru-cache";
import { now } from "../../core/clock.ts";
import { dueMigrations, type FailureKind, type Row, type Statement, StoreError } from "../database.ts";
import { DISK_FAILURES, diagnoseDisk } from "../disk.ts";
import type { Batch, Failure, Operation, OperationResult, Result, Setup } from "./client.ts";
import { tryLock } from "./lock.ts";

/** Another process, such as a backup, may hold the file for this long before a write is refused. */
const BUSY_TIMEOUT_MS = 5000;
/** SQLite itself waits only this long at a time, since the process cannot exit while it does. */
const BUSY_SLICE_MS = 100;

/**
 * A rollback journal unless the format asks otherwise: with one connection that costs no concurrency, all the data is
 * in the one file, and reading needs no write, so it goes on when the disk is full or read-only.
 */
function settings(writeAhead: boolean): string {
  return `
    PRAGMA journal_mode = ${writeAhead ? "WAL" : "TRUNCATE"};
    PRAGMA synchronous = FULL;
    PRAGMA foreign_keys = ON;
    PRAGMA secure_delete = ON;
    PRAGMA temp_store = MEMORY;`;
}

interface Prepared {
  statement: Libsql.Statement;
  givesRows: boolean;
}

function open(file: string): Libsql.Database {
  if (!existsSync(file)) {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, "", { flag: "a", mode: 0o600 });
  }
  try {
    return new Libsql(file);
  } catch (thrown) {
    // libsql gives this failure no code.
    throw new StoreError("disk", file, (thrown as Error).message);
  }
}

/** An open SQLite file, migrated to the current format. It lives on the store's thread. */
class StoreFile {
  readonly #database: Libsql.Database;
  readonly #prepared = new LRUCache<string, Prepared>({
    max: 200,
    memoMethod: (sql) => {
      const statement = this.#database.prepare(sql.replace(/\$(\d+)/g, "?$1"));
      return { statement, givesRows: statement.columns().length > 0 };
    },
  });

  /** Nothing is written to the file before its format is known to be one that this version reads. */
  constructor({ file, migrations, writeAhead }: Setup) {
    this.#database = open(file);
    const due = (): string[] => dueMigrations(migrations, this.#version(), file);
    try {
      this.#database.exec(`PRAGMA busy_timeout = ${BUSY_SLICE_MS}`);
      const isCurrent = due().length === 0;
      this.#database.exec(settings(writeAhead));
      if (isCurrent) return;
      this.#transact(() => {
        for (const sql of [...due(), `PRAGMA user_version = ${migrations.length}`]) this.#database.exec(sql);
      });
    } catch (thrown) {
      this.close();
      throw thrown;
    }
  }

  /** Stops at the first condition that is not met. */
  run(statements: Statement<string>[]): Result {
    const results: Row[][] = [];
    for (const statement of statements) {
      const { rows, count } = this.#execute(statement);
      if (statement.orElse !== undefined && count === 0) return statement.orElse;
      results.push(rows);
    }
    return results;
  }

  /** Several writes in one transaction. One whose condition is not met is undone alone. */
  commit(writes: Statement<string>[][]): Result[] {
    return this.#transact(() => writes.map((statements) => this.#write(statements)));
  }

  close(): void {
    this.#prepared.clear();
    this.#database.close();
  }

  /** A write that can only be refused at its first statement has nothing to undo, which spares it the savepoint. */
  #write(statements: Statement<string>[]): Result {
    if (statements.findLastIndex(({ orElse }) => orElse !== undefined) <= 0) return this.run(statements);
    this.#database.exec("SAVEPOINT write");
    const result = this.run(statements);
    this.#database.exec(typeof result === "string" ? "ROLLBACK TO write; RELEASE write" : "RELEASE write");
    return result;
  }

  /** `count` is of the rows that it gave, or else of those that it changed. */
  #execute({ sql, values = [] }: Statement<string>): { rows: Row[]; count: number } {
    try {
      const { statement, givesRows } = this.#prepared.memo(sql);
      if (!givesRows) return { rows: [], count: statement.run(values).changes };
      const rows = (statement.all(values) as Record<string, unknown>[]).map(withBytes);
      return { rows, count: rows.length };
    } catch (thrown) {
      // A statement that failed may not have been reset.
      this.#prepared.delete(sql);
      throw thrown;
    }
  }

  #version(): number {
    return Number(this.#execute({ sql: "PRAGMA user_version" }).rows[0]?.user_version);
  }

  #transact<Outcome>(work: () => Outcome): Outcome {
    this.#database.exec("BEGIN IMMEDIATE");
    try {
      const outcome = work();
      this.#database.exec("COMMIT");
      return outcome;
    } finally {
      if (this.#database.inTransaction) this.#database.exec("ROLLBACK");
    }
  }
}

function withBytes(row: Record<string, unknown>): Row {
  for (const name in row) if (row[name] instanceof ArrayBuffer) row[name] = new Uint8Array(row[name]);
  return row as Row;
}

/** By SQLite's primary result code, or the system's error code. */
const FAILURE_KINDS: Record<string, FailureKind> = {
  ...DISK_FAILURES,
  SQLITE_FULL: "full",
  SQLITE_READONLY: "read-only",
  SQLITE_PERM: "read-only",
  SQLITE_IOERR: "disk",
  SQLITE_CANTOPEN: "disk",
  SQLITE_CORRUPT: "damaged",
  SQLITE_NOTADB: "damaged",
  SQLITE_BUSY: "busy",
};

function toFailure(thrown: unknown): Failure {
  if (thrown instanceof StoreError) return { kind: thrown.kind, message: thrown.reason };
  const { code = "", message, syscall } = thrown as NodeJS.ErrnoException;
  const primaryCode = code.split("_", 2).join("_");
  const cause = primaryCode === "SQLITE_IOERR" && diagnoseDisk((workerData as Setup).file);
  if (cause) return toFailure(cause);
  return { kind: FAILURE_KINDS[primaryCode] ?? (syscall ? "disk" : undefined), message };
}

/** Operations that wait together share one commit, and so one sync. No further batch joins beyond this many. */
const MAX_BATCH_OPERATIONS = 256;

const port = parentPort as MessagePort;
let connection: StoreFile | undefined;
let unlock: (() => void) | undefined;

/** A file that could not be opened is tried again for the next operation. */
function connect(): StoreFile {
  connection ??= new StoreFile(workerData as Setup);
  return connection;
}

/** Tries again while another process holds the file. SQLite would not wait at all when two switch a new file to WAL. */
function whenFree<Outcome>(work: (file: StoreFile) => Outcome): Outcome {
  for (const deadline = now() + BUSY_TIMEOUT_MS; ; ) {
    try {
      return work(connect());
    } catch (thrown) {
      if (toFailure(thrown).kind !== "busy" || now() >= deadline) throw thrown;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

function lock(): Result {
  unlock ??= tryLock((workerData as Setup).file.replace(/\.db$/, ".lock"));
  return unlock ? "locked" : "taken";
}

function readOrLock({ id, kind, statements }: Operation): OperationResult {
  try {
    return { id, result: kind === "lock" ? lock() : whenFree((file) => file.run(statements)) };
  } catch (thrown) {
    return { id, failure: toFailure(thrown) };
  }
}

/** When a shared commit fails, each write is tried alone, so that only those at fault are refused. */
function write(operations: Operation[]): OperationResult[] {
  try {
    const results = whenFree((file) => file.commit(operations.map(({ statements }) => statements)));
    return results.map((result, index) => ({ id: (operations[index] as Operation).id, result }));
  } catch (thrown) {
    const failure = toFailure(thrown);
    if (operations.length > 1 && failure.kind !== "busy") return operations.flatMap((operation) => write([operation]));
    return operations.map(({ id }) => ({ id, failure }));
  }
}

/** Adds the batches that have come since `first`. */
function gather(first: Batch): Batch {
  let { operations, isLast } = first;
  while (!isLast && operations.length < MAX_BATCH_OPERATIONS) {
    const next: Batch | undefined = receiveMessageOnPort(port)?.message;
    if (!next) break;
    operations = operations.concat(next.operations);
    isLast = next.isLast;
  }
  return { operations, isLast };
}

port.on("message", (first: Batch) => {
  const { operations, isLast } = gather(first);
  const others = operations.filter(({ kind }) => kind !== "write");
  const writes = operations.filter(({ kind }) => kind === "write");
  if (others.length > 0) port.postMessage(others.map(readOrLock));
  if (writes.length > 0) port.postMessage(write(writes));
  if (!isLast) return;
  connection?.close();
  unlock?.();
  port.close();
});
