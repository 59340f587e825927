/** What WebSockets and event streams have in common. */
import type { Writable } from "node:stream";
import type { Closure } from "../../sdk/capabilities/sockets.ts";
import type { SocketMessage } from "../invoke/target.ts";

/** How long a client has to read what is left, and to confirm a close. */
export const CLOSE_WITHIN_MS = 10_000;

/** What a message that waits costs beyond its bytes. */
export const ENTRY_BYTES = 256;

export interface Transport {
  /** The memory taken by what has been written, and not yet handed to the system. */
  readonly unsentBytes: number;
  /** The bytes so far of a message that is still arriving. */
  readonly partialBytes: number;
  send(message: SocketMessage): void;
  /** Stops or resumes reading. */
  setPaused(isPaused: boolean): void;
  /** Sends a ping or a heartbeat. False if the client is taken for dead. */
  ping(): boolean;
  close(closure: Closure): void;
  destroy(): void;
}

export interface TransportListener {
  /** Without a message, it is a ping, or a pong that was not asked for. */
  received(message?: SocketMessage): void;
  /** The client has broken the protocol or a limit, and the transport is closing. */
  failed(closure: Closure): void;
  /** Called once, last. */
  ended(closure: Closure): void;
}

/** Caches the last encoding, so that a message to a channel is encoded once for all its subscribers. */
export function memoizeLast(encode: (message: SocketMessage) => Buffer): typeof encode {
  let last: { message: SocketMessage; encoded: Buffer } | undefined;
  return (message) => {
    if (last?.message !== message) last = { message, encoded: encode(message) };
    return last.encoded;
  };
}

/** Writes to a stream, and measures what is buffered there. Each write counts `writeBytes` more, even an empty one. */
export class MeteredWriter {
  readonly #stream: Writable;
  readonly #writeBytes: number;
  #waitingWrites = 0;
  #onWritten: (() => void) | undefined;

  constructor(stream: Writable, writeBytes: number) {
    this.#stream = stream;
    this.#writeBytes = writeBytes;
  }

  get unsentBytes(): number {
    return this.#stream.writableLength + this.#waitingWrites * this.#writeBytes;
  }

  write(bytes: Uint8Array): void {
    if (this.#stream.writableLength === 0) return void this.#stream.write(bytes);
    this.#waitingWrites++;
    this.#onWritten ??= () => void this.#waitingWrites--;
    this.#stream.write(bytes, this.#onWritten);
  }
}
