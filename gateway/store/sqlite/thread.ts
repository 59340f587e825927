/** The entry of the thread that has one SQLite file. */

import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import { type FailureKind, StoreError } from "../database.ts";
import { StoreFile } from "./file.ts";
import type { Batch, Failure, Operation, OperationResult, Setup } from "./messages.ts";

/** By SQLite's primary result code, or the system's error code. */
const FAILURE_KINDS: Record<string, FailureKind> = {
  SQLITE_FULL: "full",
  ENOSPC: "full",
  EDQUOT: "full",
  SQLITE_READONLY: "read-only",
  SQLITE_PERM: "read-only",
  EROFS: "read-only",
  EACCES: "read-only",
  EPERM: "read-only",
  SQLITE_IOERR: "disk",
  SQLITE_CANTOPEN: "disk",
  SQLITE_CORRUPT: "damaged",
  SQLITE_NOTADB: "damaged",
  SQLITE_BUSY: "busy",
};

function toFailure(thrown: unknown): Failure {
  if (thrown instanceof StoreError) return { trouble: thrown.trouble, message: thrown.reason };
  const { code = "", message, syscall } = thrown as NodeJS.ErrnoException;
  const primaryCode = code.split("_", 2).join("_");
  return { trouble: FAILURE_KINDS[primaryCode] ?? (syscall ? "disk" : undefined), message };
}

/** Operations that wait together share one commit, and so one sync. No further batch joins beyond this many. */
const MAX_BATCH_OPERATIONS = 256;

const port = parentPort as MessagePort;
let connection: StoreFile | undefined;

/** A file that could not be opened is tried again for the next operation. */
function connect(): StoreFile {
  connection ??= new StoreFile(workerData as Setup);
  return connection;
}

function read({ id, statements }: Operation): OperationResult {
  try {
    return { id, result: connect().run(statements) };
  } catch (thrown) {
    return { id, failure: toFailure(thrown) };
  }
}

/** When a shared commit fails, each write is tried alone, so that only those at fault are refused. */
function write(operations: Operation[]): OperationResult[] {
  try {
    const results = connect().commit(operations.map(({ statements }) => statements));
    return results.map((result, index) => ({ id: (operations[index] as Operation).id, result }));
  } catch (thrown) {
    const failure = toFailure(thrown);
    if (operations.length > 1 && failure.trouble !== "busy")
      return operations.flatMap((operation) => write([operation]));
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
  const reads = operations.filter((operation) => !operation.writes);
  const writes = operations.filter((operation) => operation.writes);
  if (reads.length > 0) port.postMessage(reads.map(read));
  if (writes.length > 0) port.postMessage(write(writes));
  if (!isLast) return;
  connection?.close();
  port.close();
});
