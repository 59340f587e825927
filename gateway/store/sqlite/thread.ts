/** The entry of the thread that has one SQLite file. */

import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import { StoreError, type Trouble } from "../database.ts";
import { Connection } from "./file.ts";
import type { Batch, Failure, Order, Receipt, Setup } from "./messages.ts";

/** By SQLite's primary result code, or the system's error code. */
const TROUBLES: Record<string, Trouble> = {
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
  return { trouble: TROUBLES[primaryCode] ?? (syscall ? "disk" : undefined), message };
}

/** Orders that wait at the same time share one commit, and so one wait for the disk. No more join beyond this. */
const ENOUGH_ORDERS = 256;

const port = parentPort as MessagePort;
let connection: Connection | undefined;

/** A file that could not be opened is tried again for the next order. */
function connect(): Connection {
  connection ??= new Connection(workerData as Setup);
  return connection;
}

function read({ id, statements }: Order): Receipt {
  try {
    return { id, result: connect().run(statements) };
  } catch (thrown) {
    return { id, failure: toFailure(thrown) };
  }
}

/** When a shared commit fails, each write is tried alone, so that only those at fault are refused. */
function write(orders: Order[]): Receipt[] {
  try {
    const results = connect().commit(orders.map(({ statements }) => statements));
    return results.map((result, index) => ({ id: (orders[index] as Order).id, result }));
  } catch (thrown) {
    const failure = toFailure(thrown);
    if (orders.length > 1 && failure.trouble !== "busy") return orders.flatMap((order) => write([order]));
    return orders.map(({ id }) => ({ id, failure }));
  }
}

/** Adds the batches that have come since `first`. */
function gather(first: Batch): Batch {
  let { orders, isLast } = first;
  while (!isLast && orders.length < ENOUGH_ORDERS) {
    const next: Batch | undefined = receiveMessageOnPort(port)?.message;
    if (!next) break;
    orders = orders.concat(next.orders);
    isLast = next.isLast;
  }
  return { orders, isLast };
}

port.on("message", (first: Batch) => {
  const { orders, isLast } = gather(first);
  const reads = orders.filter((order) => !order.writes);
  const writes = orders.filter((order) => order.writes);
  if (reads.length > 0) port.postMessage(reads.map(read));
  if (writes.length > 0) port.postMessage(write(writes));
  if (!isLast) return;
  connection?.close();
  port.close();
});
