/** The HTTP thread's side of a SQLite file, and the batches of messages that it exchanges with the file's thread. */

import { existsSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { now } from "../../core/clock.ts";
import {
  type EmbeddedDatabase,
  type FailureKind,
  type Format,
  MAX_WAITING,
  type Row,
  type Statement,
  StoreError,
  type Value,
} from "../database.ts";

export interface Setup {
  file: string;
  migrations: string[];
  writeAhead: boolean;
}

export interface Operation {
  id: number;
  kind: "read" | "write" | "lock";
  statements: Statement<string>[];
}

export interface Batch {
  operations: Operation[];
  /** The thread ends after it. */
  isLast: boolean;
}

/** The rows of each statement, or the `orElse` of the condition that was not met. */
export type Result = Row[][] | string;

/** An error from the thread. Without a `kind`, the store is not at fault: it is a bug in the gateway. */
export interface Failure {
  kind: FailureKind | undefined;
  message: string;
}

export type OperationResult = { id: number } & ({ result: Result } | { failure: Failure });

/**
 * After a batch with several writes, the next is delayed this long so that more can join it. A commit costs about the
 * same whatever its size, and so does waking the threads that wait for it.
 */
const BUSY_INTERVAL_MS = 4;

interface Waiter {
  resolve(result: Result): void;
  reject(error: Error): void;
}

/** A SQLite file on a thread of its own, so that neither a query nor the disk holds up HTTP. */
export class SqliteDatabase implements EmbeddedDatabase {
  readonly file: string;
  isLocked = false;
  readonly #setup: Setup;
  readonly #waiters = new Map<number, Waiter>();
  #worker: Worker | undefined;
  #unsent: Operation[] = [];
  #nextBatchAt = 0;
  #lastId = 0;
  #closing: Promise<void> | undefined;

  constructor(file: string, format: Format) {
    this.file = file;
    this.#setup = { file, migrations: format.migrations("sqlite"), writeAhead: format.writeAhead ?? false };
  }

  async verify(): Promise<void> {
    await this.read("SELECT 1");
  }

  async read<Shape = Row>(sql: string, values?: Value[]): Promise<Shape[]> {
    if (!this.#worker && !existsSync(this.#setup.file)) return [];
    const [rows] = await this.#send("read", [{ sql, values }]);
    return rows as Shape[];
  }

  write<Refusal extends string = never>(statements: Statement<Refusal>[]): Promise<Row[][] | Refusal> {
    return this.#send("write", statements) as Promise<Row[][] | Refusal>;
  }

  async lock(): Promise<boolean> {
    this.isLocked = (await this.#send("lock", [])) === "locked";
    return this.isLocked;
  }

  close(): Promise<void> {
    this.#closing ??= this.#stop();
    return this.#closing;
  }

  async #stop(): Promise<void> {
    if (!this.#worker) return;
    this.#flush(true);
    await new Promise((resolve) => this.#worker?.once("exit", resolve));
  }

  #send(kind: Operation["kind"], statements: Statement<string>[]): Promise<Result> {
    return new Promise((resolve, reject) => {
      const { file } = this.#setup;
      if (this.#closing) throw new StoreError("unreachable", file, "the gateway is stopping");
      if (this.#waiters.size >= MAX_WAITING) throw new StoreError("busy", file, `${MAX_WAITING} operations wait`);
      this.#worker ??= this.#start();
      const operation: Operation = { id: ++this.#lastId, kind, statements };
      this.#waiters.set(operation.id, { resolve, reject });
      if (this.#unsent.push(operation) === 1) this.#flushSoon();
    });
  }

  #flushSoon(): void {
    const waitMs = this.#nextBatchAt - now();
    if (waitMs > 0) setTimeout(() => this.#flush(), waitMs);
    else setImmediate(() => this.#flush());
  }

  #flush(isLast = false): void {
    const batch: Batch = { operations: this.#unsent.splice(0), isLast };
    if (batch.operations.filter(({ kind }) => kind === "write").length > 1)
      this.#nextBatchAt = now() + BUSY_INTERVAL_MS;
    if (batch.operations.length > 0 || isLast) this.#worker?.postMessage(batch);
  }

  #receive(outcome: OperationResult): void {
    const waiter = this.#waiters.get(outcome.id);
    this.#waiters.delete(outcome.id);
    if ("result" in outcome) waiter?.resolve(outcome.result);
    else waiter?.reject(toError(outcome.failure, this.#setup.file));
  }

  #start(): Worker {
    const worker = startThread(this.#setup);
    let reason = "its thread ended";
    worker.on("message", (outcomes: OperationResult[]) => {
      for (const outcome of outcomes) this.#receive(outcome);
    });
    worker.on("error", (error) => {
      reason = error.message;
    });
    worker.on("exit", () => {
      this.#worker = undefined;
      this.isLocked = false;
      for (const { reject } of this.#waiters.values()) reject(new StoreError("unreachable", this.#setup.file, reason));
      this.#waiters.clear();
      this.#unsent = [];
    });
    return worker;
  }
}

function startThread(setup: Setup): Worker {
  try {
    return new Worker(new URL("./thread.js", import.meta.url), { workerData: setup, execArgv: [] });
  } catch (thrown) {
    throw new StoreError("unreachable", setup.file, `its thread cannot start: ${(thrown as Error).message}`);
  }
}

function toError({ kind, message }: Failure, file: string): Error {
  return kind ? new StoreError(kind, file, message) : new Error(message);
}
