import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-io-streams";
import type { Scope } from "../../scope.ts";
import { failStream, type StreamFailure } from "./error.ts";
import type { InputStream } from "./input-stream.ts";
import { Pollable } from "./poll.ts";

const MAX_BLOCKING_ZEROES = 4096;

/** Where an output stream's bytes go. */
export interface Sink {
  /** How many bytes it wants now. It takes more from a blocking write, which then waits for room. */
  readonly capacity: number;
  readonly closed: boolean;
  /** It is the same at the start of every call. */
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
    this.#put(bytes);
    this.#scope.waitFor(this.#isWritable);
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
