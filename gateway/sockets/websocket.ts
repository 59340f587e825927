/** WebSockets, by `ws`. The first connection loads this file. */
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import * as library from "ws";
import { CLOSE, type Closure } from "../../sdk/capabilities/sockets.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { SocketMessage } from "../invoke/target.ts";
import { LOST } from "./closures.ts";
import {
  CLOSE_WITHIN_MS,
  ENTRY_BYTES,
  MeteredWriter,
  memoizeLast,
  type Transport,
  type TransportListener,
} from "./transport.ts";

/** `ws` exports it, and its types leave it out. */
const { Sender } = library as unknown as { Sender: { frame(data: Uint8Array, options: object): Uint8Array[] } };

/** A client that leaves this many pings in a row unanswered is taken for dead. */
const MAX_UNANSWERED_PINGS = 2;
/** Before a control frame's data, as a client sends it. */
const CONTROL_HEAD_BYTES = 6;

/** How long a client that there is no room for has to read why. */
const TURN_AWAY_MS = 1000;

/** Answers handshakes with 101 and the headers that it is given. */
export class WebSockets {
  readonly #server: library.WebSocketServer;

  constructor(maxPayload: number) {
    const options = { noServer: true, clientTracking: false, maxPayload, closeTimeout: CLOSE_WITHIN_MS };
    // The gateway has chosen the subprotocol, which is among the headers.
    this.#server = new library.WebSocketServer({ ...options, handleProtocols: () => false });
  }

  /** Undefined if the client has gone. */
  open(request: IncomingMessage, headers: HeaderList, listener: TransportListener): Transport | undefined {
    const ws = this.#accept(request, headers);
    return ws && new WebSocketTransport(ws, request.socket, listener);
  }

  /** A browser shows no status of a handshake that failed, but it does show a close code. */
  turnAway(request: IncomingMessage, headers: HeaderList, { code, reason }: Closure): void {
    const ws = this.#accept(request, headers);
    if (!ws) return;
    const timer = setTimeout(() => ws.terminate(), TURN_AWAY_MS).unref();
    ws.on("error", () => undefined).on("close", () => clearTimeout(timer));
    ws.close(code, reason);
  }

  #accept(request: IncomingMessage, headers: HeaderList): library.WebSocket | undefined {
    const addHeaders = (lines: string[]): unknown => lines.push(...headers.map((header) => header.join(": ")));
    let accepted: library.WebSocket | undefined;
    this.#server.on("headers", addHeaders).handleUpgrade(request, request.socket, Buffer.alloc(0), (socket) => {
      accepted = socket;
    });
    this.#server.off("headers", addHeaders);
    return accepted;
  }
}

const toFrame = memoizeLast(({ bytes, isBinary }) =>
  Buffer.concat(Sender.frame(bytes, { fin: true, opcode: isBinary ? 2 : 1 })),
);

/** `ws` sends the close frame for a fault of the client's itself, and says which code only in the error's name. */
function closureFor({ code, message }: NodeJS.ErrnoException): Closure {
  if (!code?.startsWith("WS_ERR_")) return LOST;
  if (/^WS_ERR_UNSUPPORTED_.*_LENGTH$/.test(code)) return { code: CLOSE.tooLarge, reason: "A message was too large." };
  if (code.startsWith("WS_ERR_TOO_MANY")) return { code: CLOSE.policy, reason: message };
  return { code: code === "WS_ERR_INVALID_UTF8" ? 1007 : 1002, reason: message };
}

class WebSocketTransport implements Transport {
  readonly #ws: library.WebSocket;
  readonly #socket: Socket;
  readonly #writer: MeteredWriter;
  /** How much of what has been read belongs to whole messages and control frames. */
  #wholeBytes: number;
  /** Those that were sent since the client was last heard from. */
  #silentPings = 0;
  #pongsDue = 0;

  constructor(ws: library.WebSocket, socket: Socket, listener: TransportListener) {
    this.#ws = ws;
    this.#socket = socket;
    this.#writer = new MeteredWriter(socket, ENTRY_BYTES);
    this.#wholeBytes = socket.bytesRead;
    const onControl = (data: Buffer, isAskedFor = false): void => {
      this.#silentPings = 0;
      this.#wholeBytes += CONTROL_HEAD_BYTES + data.length;
      if (isAskedFor) this.#pongsDue--;
      else listener.received();
    };
    ws.on("message", (bytes: Buffer, isBinary) => {
      this.#silentPings = 0;
      this.#wholeBytes = socket.bytesRead;
      listener.received({ bytes, isBinary });
    });
    ws.on("ping", onControl).on("pong", (data) => onControl(data, this.#pongsDue > 0));
    ws.on("error", (error) => listener.failed(closureFor(error)));
    ws.on("close", (code, reason) => listener.ended({ code, reason: reason.toString() }));
  }

  get unsentBytes(): number {
    return this.#writer.unsentBytes;
  }

  get partialBytes(): number {
    return Math.max(0, this.#socket.bytesRead - this.#wholeBytes);
  }

  /** `ws` would frame it again for each subscriber. Without compression it queues nothing, so its own frames stay in order. */
  send(message: SocketMessage): void {
    if (this.#ws.readyState === this.#ws.OPEN) this.#writer.write(toFrame(message));
  }

  setPaused(isPaused: boolean): void {
    if (isPaused) this.#ws.pause();
    else if (this.#ws.isPaused) this.#ws.resume();
  }

  ping(): boolean {
    // A pong may be among what is not being read.
    if (!this.#ws.isPaused && this.#silentPings++ >= MAX_UNANSWERED_PINGS) return false;
    this.#pongsDue++;
    this.#ws.ping();
    return true;
  }

  close({ code, reason }: Closure): void {
    this.setPaused(false);
    this.#ws.close(code, reason);
  }

  destroy(): void {
    this.#ws.terminate();
  }
}
