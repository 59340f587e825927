import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-io-streams";
import type { PipeReader } from "../../../thread/pipes.ts";
import type { Scope } from "../../scope.ts";
import { failStream } from "./error.ts";
import { Pollable } from "./poll.ts";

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
