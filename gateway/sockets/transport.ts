/** A way of speaking to a client. */
import { CLOSE, type Closure } from "../../sdk/capabilities/sockets.ts";
import type { SocketMessage } from "../invoke/target.ts";

/** How long a client has to read what is left, and to confirm a close. */
export const CLOSE_WITHIN_MS = 10_000;

export const LOST: Closure = { code: CLOSE.lost, reason: "" };

export interface Transport {
  /** Written, and not yet taken by the system. */
  readonly unsentBytes: number;
  /** Of a message that is still arriving. */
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
  broke(closure: Closure): void;
  /** Called once, last. */
  ended(closure: Closure): void;
}

/** A channel's subscribers are sent a message one after another, and so share its encoding. */
export function rememberingLast(encode: (message: SocketMessage) => Buffer): typeof encode {
  let last: { message: SocketMessage; encoded: Buffer } | undefined;
  return (message) => {
    if (last?.message !== message) last = { message, encoded: encode(message) };
    return last.encoded;
  };
}
