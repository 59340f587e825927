import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-io-streams";
import { now } from "../../../core/clock.ts";
import type { TransferError } from "../../../core/http.ts";
import type { PipeReader } from "../../thread/pipes.ts";
import { type Coroutine, FOR_EVER, fail, type HostInterfaces, type Scope } from "../scope.ts";

/** A failed transfer, with the size at fault when its code is about one. */
export interface StreamFailure extends TransferError {
  sizeBytes?: number;
}

export class IoError {
  readonly failure: StreamFailure;

  constructor(failure: StreamFailure) {
    this.failure = failure;
  }

  toDebugString(): string {
    return `${this.failure.errorCode}: ${this.failure.message}`;
  }
}

/** Returns a `stream-error` to the guest: `closed`, unless there is a failure to report. */
function failStream(failure?: StreamFailure): never {
  return fail(failure ? { tag: "last-operation-failed", val: new IoError(failure) } : { tag: "closed" });
}

/** Only a test for readiness. It has no timer or listener, so dropping it needs no clean-up. */
export class Pollable implements Wasi.Pollable {
  readonly #scope: Scope;
  readonly #isReady: () => boolean;
  /** When time alone makes it ready. */
  readonly #dueAt: number;

  constructor(scope: Scope, isReady: () => boolean, dueAt = Number.POSITIVE_INFINITY) {
    this.#scope = scope;
    this.#isReady = isReady;
    this.#dueAt = dueAt;
  }

  /** `time` is on the clock of `now()`. */
  static at(scope: Scope, time: number): Pollable {
    return new Pollable(scope, () => now() >= time, time);
  }

  static poll(scope: Scope, list: Pollable[]): Uint32Array {
    if (list.length === 0) scope.trap("polled an empty list");
    // Takes in pending messages first, so that a pollable that is always ready cannot starve the others.
    scope.isReady(() => list.every((pollable) => pollable.#isReady()));
    const dueAt = list.reduce((earliest, pollable) => Math.min(earliest, pollable.#dueAt), Number.POSITIVE_INFINITY);
    scope.waitFor(() => list.some((pollable) => pollable.#isReady()), dueAt);
    return Uint32Array.from(list.flatMap((pollable, index) => (pollable.#isReady() ? [index] : [])));
  }

  ready(): boolean {
    return this.#scope.isReady(this.#isReady);
  }

  block(): void {
    this.#scope.waitFor(this.#isReady, this.#dueAt);
  }
}

/** Reads bytes that have all arrived. */
export function wholeSource(bytes: Uint8Array): PipeReader {
  let offset = 0;
  return {
    ending: {},
    get hasBytes() {
      return offset < bytes.length;
    },
    read(maxBytes) {
      const chunk = bytes.subarray(offset, offset + maxBytes);
      offset += chunk.length;
      return chunk;
    },
    close() {
      offset = bytes.length;
    },
  };
}

export class InputStream implements Wasi.InputStream {
  /** The guest has dropped its handle. */
  dropped = false;
  readonly #scope: Scope;
  readonly #source: PipeReader;
  readonly #onEnd: (() => void) | undefined;
  #reportedEnd = false;

  constructor(scope: Scope, source: PipeReader, onEnd?: () => void) {
    this.#onEnd = onEnd;
    this.#scope = scope;
    this.#source = source;
  }

  /** Nothing is left to read, as with standard input. */
  get stateless(): boolean {
    const { hasBytes, ending } = this.#source;
    return !hasBytes && ending !== undefined && !ending.error;
  }

  readonly #isReadable = (): boolean => this.#source.hasBytes || this.#source.ending !== undefined;

  read(length: bigint): Uint8Array {
    const source = this.#source;
    if (!this.#scope.isReady(this.#isReadable) || source.hasBytes) return source.read(Number(length));
    // A failure is reported once. From then on the stream is merely closed.
    const failure = this.#reportedEnd ? undefined : source.ending?.error;
    this.#reportedEnd = true;
    this.#onEnd?.();
    return failStream(failure);
  }

  blockingRead(length: bigint): Uint8Array {
    this.#scope.waitFor(this.#isReadable);
    return this.read(length);
  }

  skip(length: bigint): bigint {
    return BigInt(this.read(length).length);
  }

  blockingSkip(length: bigint): bigint {
    return BigInt(this.blockingRead(length).length);
  }

  subscribe(): Pollable {
    return new Pollable(this.#scope, this.#isReadable);
  }

  [Symbol.dispose](): void {
    this.dropped = true;
  }
}

const MAX_BLOCKING_ZEROES = 4096;

/** Where an output stream's bytes go. */
export interface Sink {
  /** How many bytes it wants now. It takes more from a blocking write, which then waits for room. */
  readonly capacity: number;
  readonly closed: boolean;
  /** It is the same at the start of every job. */
  readonly stateless?: boolean;
  /** Keeps `bytes`. After a failure, the sink is closed. */
  write(bytes: Uint8Array): StreamFailure | undefined;
}

/** Bytes are handed on as they are written, so a flush has nothing left to do but wait for room. */
export class OutputStream implements Wasi.OutputStream {
  /** The guest has dropped its handle. */
  dropped = false;
  readonly #scope: Scope;
  readonly #sink: Sink;
  /** What `checkWrite` last promised, which holds even if the sink's capacity has shrunk since. */
  #permitBytes = 0;

  constructor(scope: Scope, sink: Sink) {
    this.#scope = scope;
    this.#sink = sink;
  }

  get stateless(): boolean {
    return this.#sink.stateless === true;
  }

  readonly #isWritable = (): boolean => this.#sink.capacity > 0 || this.#sink.closed;

  checkWrite(): bigint {
    this.#scope.isReady(this.#isWritable);
    this.flush();
    this.#permitBytes = this.#sink.capacity;
    return BigInt(this.#permitBytes);
  }

  write(bytes: Uint8Array): void {
    this.#requireCapacity(bytes.length);
    this.#put(bytes);
  }

  blockingWriteAndFlush(bytes: Uint8Array): void {
    this.#scope.perform(this.#writing(bytes));
  }

  flush(): void {
    if (this.#sink.closed) failStream();
  }

  blockingFlush(): void {
    this.#scope.waitFor(this.#isWritable);
    this.flush();
  }

  subscribe(): Pollable {
    return new Pollable(this.#scope, this.#isWritable);
  }

  writeZeroes(length: bigint): void {
    this.#requireCapacity(Number(length));
    this.#put(new Uint8Array(Number(length)));
  }

  blockingWriteZeroesAndFlush(length: bigint): void {
    if (length > MAX_BLOCKING_ZEROES)
      this.#scope.trap(`wrote more than ${MAX_BLOCKING_ZEROES} zeroes in a blocking write`);
    this.blockingWriteAndFlush(new Uint8Array(Number(length)));
  }

  splice(source: InputStream, length: bigint): bigint {
    return this.#move(length, (allowed) => source.read(allowed));
  }

  blockingSplice(source: InputStream, length: bigint): bigint {
    this.#scope.waitFor(this.#isWritable);
    return this.#move(length, (allowed) => source.blockingRead(allowed));
  }

  [Symbol.dispose](): void {
    this.dropped = true;
  }

  *#writing(bytes: Uint8Array): Coroutine<void> {
    this.#put(bytes);
    while (!this.#isWritable()) yield FOR_EVER;
  }

  #move(length: bigint, read: (allowed: bigint) => Uint8Array): bigint {
    const capacity = this.checkWrite();
    if (capacity === 0n || length === 0n) return 0n;
    const bytes = read(length < capacity ? length : capacity);
    this.#put(bytes);
    return BigInt(bytes.length);
  }

  #requireCapacity(length: number): void {
    this.flush();
    if (length > Math.max(this.#permitBytes, this.#sink.capacity))
      this.#scope.trap("wrote more than check-write allowed");
    this.#permitBytes = Math.max(0, this.#permitBytes - length);
  }

  #put(bytes: Uint8Array): void {
    this.flush();
    const failure = this.#sink.write(bytes);
    if (failure) failStream(failure);
  }
}

export const wasiIo: HostInterfaces = {
  "wasi:io/error": () => ({ Error: IoError }),
  "wasi:io/poll": (scope) => ({ Pollable, poll: (list: Pollable[]) => Pollable.poll(scope, list) }),
  "wasi:io/streams": () => ({ InputStream, OutputStream }),
};
