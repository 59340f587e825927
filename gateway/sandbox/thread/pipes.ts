import type { HeaderList } from "../../../sdk/http/headers.ts";
import { joinBytes, NO_BYTES } from "../../core/bytes.ts";
import type { TransferError } from "../../core/http.ts";
import { PIPE_WINDOW_BYTES, type PipeMessage, type PipeRef } from "../protocol.ts";

type Send = (message: PipeMessage) => void;

/** A body that a blocking guest reads. */
export interface PipeReader {
  /** Whether `read` would return bytes. */
  readonly hasBytes: boolean;
  /** Set once the writer is done, even while bytes remain to be read. */
  readonly ending: { trailers?: HeaderList; error?: TransferError } | undefined;
  /** Up to `maxBytes` of what has arrived. Never waits. */
  read(maxBytes: number): Uint8Array;
  close(): void;
}

/** Nothing is sent to a reader before it exists, so a job that has not started can still move to another thread. */
export class Reader implements PipeReader {
  ending: PipeReader["ending"];
  readonly #job: number;
  readonly #pipe: number;
  readonly #send: Send;
  #chunks: Uint8Array[] = [];
  #creditOwed = 0;

  constructor(job: number, pipe: number, send: Send) {
    this.#job = job;
    this.#pipe = pipe;
    this.#send = send;
    send({ kind: "credit", job, pipe, bytes: PIPE_WINDOW_BYTES });
  }

  get hasBytes(): boolean {
    return this.#chunks.length > 0;
  }

  read(maxBytes: number): Uint8Array {
    const chunk = this.#chunks[0];
    if (!chunk) return NO_BYTES;
    if (chunk.length > maxBytes) this.#chunks[0] = chunk.subarray(maxBytes);
    else this.#chunks.shift();
    const bytes = chunk.subarray(0, maxBytes);
    this.#creditOwed += bytes.length;
    if (this.#creditOwed >= PIPE_WINDOW_BYTES / 4 && !this.ending) {
      this.#send({ kind: "credit", job: this.#job, pipe: this.#pipe, bytes: this.#creditOwed });
      this.#creditOwed = 0;
    }
    return bytes;
  }

  close(): void {
    if (!this.ending) this.#send({ kind: "close", job: this.#job, pipe: this.#pipe });
    this.ending ??= {};
    this.#chunks = [];
  }

  receive(message: PipeMessage): void {
    if (this.ending) return;
    if (message.kind === "chunk") this.#chunks.push(message.bytes);
    else if (message.kind === "end") this.ending = { trailers: message.trailers };
    else if (message.kind === "abort") this.ending = { error: message.error };
  }
}

/** Tiny writes are joined after this many, since each costs the host far more than its bytes. */
const MAX_LOOSE_CHUNKS = 1024;

/** Keeps what is written until `flush`, so that many small writes cross as one chunk. */
export class PipeWriter {
  /** How many bytes `write` takes now. It grows while the job waits, as the other side reads. */
  capacity = PIPE_WINDOW_BYTES;
  /** The reader has gone; writes are dropped. */
  closed = false;
  readonly #job: number;
  readonly #pipe: number;
  readonly #send: Send;
  #chunks: Uint8Array[] = [];
  #looseChunks = 0;
  #ending: PipeMessage | undefined;
  #handedOver = false;

  constructor(job: number, pipe: number, send: Send) {
    this.#job = job;
    this.#pipe = pipe;
    this.#send = send;
  }

  /** Handing this over starts the transfer. */
  get ref(): PipeRef {
    this.#handedOver = true;
    return { pipe: this.#pipe };
  }

  /** Takes `bytes` away from the caller, so they must not be a view of guest memory or be used again. */
  write(bytes: Uint8Array): void {
    if (this.closed || this.#ending || bytes.length === 0) return;
    this.capacity = Math.max(0, this.capacity - bytes.length);
    this.#chunks.push(bytes);
    if (++this.#looseChunks < MAX_LOOSE_CHUNKS) return;
    this.#chunks.push(joinBytes(this.#chunks.splice(-this.#looseChunks)));
    this.#looseChunks = 0;
  }

  end(trailers?: HeaderList): void {
    this.#ending ??= { kind: "end", job: this.#job, pipe: this.#pipe, trailers };
  }

  abort(error: TransferError): void {
    this.#ending ??= { kind: "abort", job: this.#job, pipe: this.#pipe, error };
  }

  /** The whole body, if it is complete and needs no pipe. */
  takeWhole(): Uint8Array | undefined {
    const ending = this.#ending;
    if (ending?.kind !== "end" || ending.trailers?.length) return undefined;
    return this.#chunks.length === 1 ? this.#chunks.pop() : this.#take();
  }

  flush(): void {
    if (!this.#handedOver || this.closed) return;
    if (this.#chunks.length > 0) this.#send({ kind: "chunk", job: this.#job, pipe: this.#pipe, bytes: this.#take() });
    if (!this.#ending) return;
    this.#send(this.#ending);
    this.#handedOver = false;
  }

  receive(message: PipeMessage): void {
    if (message.kind === "credit") this.capacity = Math.min(PIPE_WINDOW_BYTES, this.capacity + message.bytes);
    else if (message.kind === "close") this.closed = true;
  }

  #take(): Uint8Array {
    this.#looseChunks = 0;
    return joinBytes(this.#chunks.splice(0));
  }
}
