/** What a sandbox thread offers to the code that runs one kind of guest, and what it expects in return. */

import type { LogRecord } from "../../sdk/capabilities/log.ts";
import type { Caller } from "../../sdk/http/caller.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { Fault } from "../core/fault.ts";
import type { TransferError } from "../core/transfer.ts";
import type { Answer, Guest, GuestRequest, GuestResponse, Operation, PipeRef, Question } from "./protocol.ts";

/** Runs one kind of guest. A thread's entry file hands it to `serveJobs`. */
export type Runtime<Code> = (guest: Guest<Code>) => LoadedGuest;

export interface LoadedGuest {
  /** Awaited before each turn of a call, for set-up that cannot be synchronous. Runs no guest code. */
  warm?(): Promise<void> | undefined;
  /**
   * Runs the guest until it calls `call.finish`, or until it has nothing to do but wait for answers, in which case
   * the returned value takes them.
   */
  start(call: Call): Suspended | undefined;
  /** Takes over a call that another thread packed. Runs no guest code. */
  resume?(call: Call, state: unknown): Suspended;
  /** Drops idle instances. Calls that are still suspended run to their end. */
  unload(): void;
}

/** A call that waits without using its thread. */
export interface Suspended {
  /** What it keeps in memory meanwhile. */
  readonly memoryBytes?: number;
  /** Runs the guest on, until it finishes or waits again. */
  deliver(question: number, answer: Answer): void;
  /** Its turn is over, and other calls may run before its next. */
  rest(): void;
  /**
   * Gives up the call as plain data, for `resume` on another thread. Happens in the middle of another guest's run,
   * when that one has outlasted its time slice.
   */
  pack(): unknown;
  /** The call was cancelled or ran out of time: frees what it holds, and runs no guest code. */
  abandon(): void;
}

/** The limits of one call. Instrumented wasm consults it as it runs. */
export interface Budget {
  /** False once the guest must stop. Cheap, so host functions that do real work call it too. */
  check(): boolean;
  /** Records that the guest was refused memory, which then explains a trap that follows. */
  denyMemory(): void;
  readonly memoryDenied: boolean;
  /** Why `check` returned false. It outranks whatever the guest did afterwards. */
  readonly fault: Fault | undefined;
}

/** One request, as the guest's runtime sees it. */
export interface Call {
  /** Null when the guest is only to start up. It then responds 200, with whatever it declares about itself. */
  readonly request: GuestRequest | null;
  readonly caller: Caller;
  readonly budget: Budget;

  /** Capped for each call, in lines and in size. */
  log(record: LogRecord): void;
  /** The answer is set during `wait`, or handed to `Suspended.deliver` under the same `id`. */
  ask<Name extends Operation>(operation: Name, question: Question<Name>): Pending<Answer<Name>>;
  /**
   * Sends what is buffered, then blocks the thread until something arrives for this call or the clock reaches
   * `until`. Waiting is not CPU time. Returns `budget.check()`.
   */
  wait(until?: number): boolean;

  /** The reading end of a body that arrives from the HTTP thread. Asking twice gives the same reader. */
  reader(ref: PipeRef): PipeReader;
  /** A body to send: pass the writer to `respond`, or its `ref` to `ask`. */
  writer(): PipeWriter;

  /**
   * Sets the response. It leaves when the guest waits, outlasts its time slice, fills the writer or finishes, so a
   * small response that is complete by then crosses in one message.
   */
  respond(response: GuestResponse<Uint8Array | PipeWriter>): void;
  /** Sends the response and what has been written, now. */
  flush(): void;
  /**
   * Ends the call, once, and closes its pipes. A fault replaces a response that has not left; a body that has begun to
   * leave and has not ended is cut.
   */
  finish(fault?: Fault): void;
}

export interface Pending<Value> {
  readonly id: number;
  /** Undefined until answered. */
  readonly answer: Value | undefined;
  /** Cancels the work. No answer follows. */
  withdraw(): void;
}

export interface PipeReader {
  /** Whether `read` would return bytes. */
  readonly hasBytes: boolean;
  /** Set once the writer is done, even while bytes remain to be read. */
  readonly ending: { trailers?: HeaderList; error?: TransferError } | undefined;
  /** Up to `maxBytes` of what has arrived. Never waits. */
  read(maxBytes: number): Uint8Array;
  close(): void;
}

export interface PipeWriter {
  /** Handing this over starts the transfer. */
  readonly ref: PipeRef;
  /** How many bytes `write` takes now. It grows during `wait`, as the other side reads. */
  readonly capacity: number;
  /** The reader has gone; writes are dropped. */
  readonly closed: boolean;
  /** Takes `bytes` away from the caller, so they must not be a view of guest memory or be used again. */
  write(bytes: Uint8Array): void;
  end(trailers?: HeaderList): void;
  abort(error: TransferError): void;
}
