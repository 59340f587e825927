/** Server-sent events. */
import type { ServerResponse } from "node:http";
import type { Closure } from "../../sdk/capabilities/sockets.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import { asBuffer } from "../core/bytes.ts";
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

export const EVENT_STREAM_HEADERS: HeaderList = [
  ["content-type", "text/event-stream"],
  ["cache-control", "no-store, no-transform"],
  // nginx would hold events back.
  ["x-accel-buffering", "no"],
];

const HEARTBEAT = ":\n\n";

/** An event cannot hold bytes or a carriage return (HTML, 9.2.6). */
const toEvent = memoizeLast((message) => {
  const bytes = asBuffer(message.bytes);
  const lines = message.isBinary
    ? `event: binary\ndata: ${bytes.toString("base64")}`
    : `data: ${bytes.toString().replace(/\r\n?|\n/g, "\ndata: ")}`;
  return Buffer.from(`${lines}\n\n`);
});

/** The response's head must have been written. */
export class EventStreamTransport implements Transport {
  readonly partialBytes = 0;
  readonly #response: ServerResponse;
  readonly #writer: MeteredWriter;

  constructor(response: ServerResponse, listener: TransportListener) {
    this.#response = response;
    // A chunk is several writes.
    this.#writer = new MeteredWriter(response, 2 * ENTRY_BYTES);
    // A client cannot say why it has left.
    response.on("close", () => listener.ended(LOST));
    this.ping();
  }

  get unsentBytes(): number {
    return this.#writer.unsentBytes;
  }

  send(message: SocketMessage): void {
    this.#writer.write(toEvent(message));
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
