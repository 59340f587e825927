/** The entry of the thread that has one SQLite file. */
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import { Connection } from "./connection.ts";
import { toFailure } from "./failure.ts";
import type { Order, Receipt, Setup } from "./messages.ts";

/** Writes that wait at the same time share one commit, and so one wait for the disk. */
const MAX_WRITES_IN_COMMIT = 256;

const port = parentPort as MessagePort;
let connection: Connection | undefined;

/** A file that could not be opened is tried again for the next order. */
function connect(): Connection {
  connection ??= new Connection(workerData as Setup);
  return connection;
}

function answer(receipt: Receipt): void {
  port.postMessage(receipt);
}

function read({ id, statements }: Order): void {
  try {
    answer({ id, result: connect().run(statements) });
  } catch (thrown) {
    answer({ id, failure: toFailure(thrown) });
  }
}

/** When a shared commit fails, each write is tried alone, so that only those at fault are refused. */
function write(orders: Order[]): void {
  try {
    const results = connect().commit(orders.map(({ statements }) => statements));
    for (const [index, result] of results.entries()) answer({ id: (orders[index] as Order).id, result });
  } catch (thrown) {
    const failure = toFailure(thrown);
    if (orders.length > 1 && failure.trouble !== "busy") for (const order of orders) write([order]);
    else for (const { id } of orders) answer({ id, failure });
  }
}

// Null asks the thread to end.
port.on("message", (first: Order | null) => {
  const writes: Order[] = [];
  let order: Order | null | undefined = first;
  while (order) {
    if (order.writes) writes.push(order);
    else read(order);
    order = writes.length < MAX_WRITES_IN_COMMIT ? receiveMessageOnPort(port)?.message : undefined;
  }
  if (writes.length > 0) write(writes);
  if (order !== null) return;
  connection?.close();
  port.close();
});
