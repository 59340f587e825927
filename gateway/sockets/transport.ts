/** The two ways of speaking to a client. */
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { WebSocket, WebSocketServer } from "ws";
import { CLOSE, type Closure } from "../../sdk/capabilities/sockets.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import { asBuffer } from "../core/bytes.ts";
import type { SocketMessage } from "../invoke/target.ts";

/** How long a client has to read what is left, and to confirm a close. */
const CLOSE_WITHIN_MS = 10_000;
/** A client that leaves this many pings in a row unanswered is taken for dead. */
const MAX_UNANSWERED_PINGS = 2;
/** Before a control frame's data, as a client sends it. */
const CONTROL_HEAD_BYTES = 6;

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

/** `ws` is loaded by the first connection. */
export async function openHandshaker(maxPayload: number): Promise<Handshaker> {
  const { WebSocketServer } = await import("ws");
  const options = { noServer: true, clientTracking: false, maxPayload, closeTimeout: CLOSE_WITHIN_MS };
  // The gateway has chosen the subprotocol, which is among the headers.
  return new Handshaker(new WebSocketServer({ ...options, handleProtocols: () => false }));
}

export class Handshaker {
  readonly #server: WebSocketServer;

  constructor(server: WebSocketServer) {
    this.#server = server;
  }

  /** Answers with 101 and `headers`. Undefined if the client has gone. */
  accept(request: IncomingMessage, headers: HeaderList): WebSocket | undefined {
    const addHeaders = (lines: string[]): unknown => lines.push(...headers.map((header) => header.join(": ")));
    let accepted: WebSocket | undefined;
    this.#server.on("headers", addHeaders).handleUpgrade(request, request.socket, Buffer.alloc(0), (socket) => {
      accepted = socket;
    });
    this.#server.off("headers", addHeaders);
    return accepted;
  }
}

const AS_TEXT = { binary: false };
const AS_BINARY = { binary: true };

/** `ws` sends the close frame for a fault of the client's itself, and says which code only in the error's name. */
function closureFor({ code, message }: NodeJS.ErrnoException): Closure {
  if (!code?.startsWith("WS_ERR_")) return LOST;
  if (/^WS_ERR_UNSUPPORTED_.*_LENGTH$/.test(code)) return { code: CLOSE.tooLarge, reason: "A message was too large." };
  if (code.startsWith("WS_ERR_TOO_MANY")) return { code: CLOSE.policy, reason: message };
  return { code: code === "WS_ERR_INVALID_UTF8" ? 1007 : 1002, reason: message };
}

export class WebSocketTransport implements Transport {
  readonly #ws: WebSocket;
  readonly #socket: Socket;
  /** How much of what has been read belongs to whole messages and control frames. */
  #wholeBytes: number;
  /** Those that were sent since the client was last heard from. */
  #silentPings = 0;
  #pongsDue = 0;

  constructor(ws: WebSocket, socket: Socket, listener: TransportListener) {
    this.#ws = ws;
    this.#socket = socket;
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
    ws.on("error", (error) => listener.broke(closureFor(error)));
    ws.on("close", (code, reason) => listener.ended({ code, reason: reason.toString() }));
  }

  get unsentBytes(): number {
    return this.#socket.writableLength;
  }

  get partialBytes(): number {
    return Math.max(0, this.#socket.bytesRead - this.#wholeBytes);
  }

  send({ bytes, isBinary }: SocketMessage): void {
    this.#ws.send(bytes, isBinary ? AS_BINARY : AS_TEXT);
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

export const EVENT_STREAM_HEADERS: HeaderList = [
  ["content-type", "text/event-stream"],
  ["cache-control", "no-store, no-transform"],
  // nginx would hold events back.
  ["x-accel-buffering", "no"],
];

const HEARTBEAT = ":\n\n";

/** A message is encoded once for all the streams that get it. */
const encodedEvents = new WeakMap<SocketMessage, Buffer>();

/** An event cannot hold bytes or a carriage return (HTML, 9.2.6). */
function toEvent(message: SocketMessage): Buffer {
  const known = encodedEvents.get(message);
  if (known) return known;
  const bytes = asBuffer(message.bytes);
  const lines = message.isBinary
    ? `event: binary\ndata: ${bytes.toString("base64")}`
    : `data: ${bytes.toString().replace(/\r\n?|\n/g, "\ndata: ")}`;
  const event = Buffer.from(`${lines}\n\n`);
  encodedEvents.set(message, event);
  return event;
}

/** Server-sent events, on a response whose head has been written. */
export class EventStreamTransport implements Transport {
  readonly partialBytes = 0;
  readonly #response: ServerResponse;

  constructor(response: ServerResponse, listener: TransportListener) {
    this.#response = response;
    // A client cannot say why it has left.
    response.on("close", () => listener.ended(LOST));
    this.ping();
  }

  get unsentBytes(): number {
    return this.#response.writableLength;
  }

  send(message: SocketMessage): void {
    this.#response.write(toEvent(message));
  }

  setPaused(): void {}

  /** A dead client shows when the system gives up on sending to it. */
  ping(): boolean {
    this.#response.write(HEARTBEAT);
    return true;
  }

  close(closure: Closure): void {
    const response = this.#response;
    const timer = setTimeout(() => response.destroy(), CLOSE_WITHIN_MS).unref();
    response.on("close", () => clearTimeout(timer)).end(`event: close\ndata: ${JSON.stringify(closure)}\n\n`);
  }

  destroy(): void {
    this.#response.destroy();
  }
}
