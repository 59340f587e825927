import type { Socket } from "node:net";
import { type Duplex, Readable } from "node:stream";
import { type Dispatcher, errors } from "undici";
import type { HeaderList } from "../../../sdk/http/headers.ts";
import type { ResponseHead } from "../../../sdk/http/wire.ts";
import { joinBytes, NO_BYTES } from "../../core/bytes.ts";
import type { Signal } from "../../core/cancellation.ts";
import { MAX_TIMER_MS, now } from "../../core/clock.ts";
import {
  type BodyStream,
  type GuestResponse,
  type HostBody,
  type TransferError,
  TransferFailure,
  withoutHopByHop,
} from "../../core/http.ts";
import type { OutboundConnection } from "./client.ts";
import { toTransferFailure } from "./dialer.ts";
import { type CheckedRequest, fieldsFault, outgoingFields } from "./request.ts";

export type Outcome = GuestResponse<HostBody> | TransferError;

export interface ExchangeOptions {
  /** On the clock of `now()`. It covers the response's body too, as `signal` does. */
  deadline: number;
  signal: Signal;
  /** Called as the request begins to leave. One that fails before that has had no effect. */
  onSend?: (() => void) | undefined;
  /** Makes it a request for a WebSocket. After a 101 it is given the socket, with what came behind the head unread. */
  onUpgrade?: ((socket: Socket) => void) | undefined;
  /** Called once, when the connection is no longer needed. */
  release(state: { reusable: boolean }): void;
}

const READ_AHEAD_BYTES = 64 * 1024;
const LAST_CHUNK = "\r\n0\r\n";

/** One request and its response, on a connection that it has to itself. */
export class OutboundExchange implements Dispatcher.DispatchHandler {
  readonly outcome: Promise<Outcome>;
  readonly #request: CheckedRequest;
  readonly #options: ExchangeOptions;
  #settle!: (outcome: Outcome) => void;
  #timer: NodeJS.Timeout | undefined;
  #head: ResponseHead | undefined;
  /** What came with the head. A response that needs no more than that is never made a stream. */
  #firstChunks: Uint8Array[] = [];
  #body: BodyStream | undefined;
  #trailers: HeaderList = [];
  #state: "running" | "complete" | "upgraded" | "failed" = "running";

  constructor(request: CheckedRequest, connection: OutboundConnection, options: ExchangeOptions) {
    this.#request = request;
    this.#options = options;
    this.outcome = new Promise((resolve) => {
      this.#settle = resolve;
    });
    options.signal.addEventListener("abort", this.#cancel);
    this.#expect("a connection", "connection-timeout", request.connectTimeoutMs);

    const { method, path, headers, body } = request;
    // undici takes any async iterable, though its types do not say so.
    const payload = body instanceof Uint8Array ? body : (upload(body, connection) as unknown as Readable);
    const upgrade = options.onUpgrade ? "websocket" : null;
    connection.client.dispatch({ method, path, headers: headers.flat(), body: payload, upgrade }, this);
  }

  onRequestStart(): void {
    this.#options.onSend?.();
    this.#expect("the response", "connection-read-timeout", this.#request.firstByteTimeoutMs);
  }

  /** undici has let go of the socket, and calls this only for a request that asked. */
  onRequestUpgrade(
    controller: Dispatcher.DispatchController,
    status: number,
    { upgrade }: Record<string, unknown>,
    socket: Duplex,
  ): void {
    // A failure that nobody listens for must not end the process.
    socket.on("error", () => undefined);
    if (String(upgrade).toLowerCase() !== "websocket")
      this.#fail(new TransferFailure("HTTP-protocol-error", "The server switched to another protocol than WebSocket."));
    if (!this.#finish("upgraded")) return void socket.destroy();
    this.#options.onUpgrade?.(socket as Socket);
    this.#settle({ status, headers: incomingFields(controller.rawHeaders), body: NO_BYTES });
  }

  onResponseStart(controller: Dispatcher.DispatchController, status: number): void {
    if (status < 200) return;
    const head = { status, headers: incomingFields(controller.rawHeaders) };
    this.#head = head;
    // Waits for undici to parse the rest of this packet, so that a small response can be handed over whole.
    queueMicrotask(() => {
      if (this.#state === "failed") return;
      const isWhole = this.#state === "complete" && this.#trailers.length === 0;
      this.#settle({ ...head, body: isWhole ? joinBytes(this.#firstChunks) : this.#stream(controller) });
    });
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (chunk.length === 0 || this.#state !== "running") return;
    if (!this.#body) return void this.#firstChunks.push(chunk);
    if (this.#body.push(chunk)) return void this.#expectBytes();
    controller.pause();
    // The reader is now the slow side, so the upstream's timeout does not apply.
    this.#expect("the reader");
  }

  onResponseEnd(controller: Dispatcher.DispatchController): void {
    if (!this.#head || !this.#finish("complete")) return;
    this.#trailers = incomingFields(controller.rawTrailers);
    this.#endBody();
  }

  onResponseError(controller: Dispatcher.DispatchController, error: Error): void {
    // A 304 may declare the length of the body that it stands for, which undici takes for a body cut short.
    if (this.#head?.status === 304) return void this.onResponseEnd(controller);
    const failure = toTransferFailure(
      error,
      error instanceof errors.HTTPParserError ? "HTTP-protocol-error" : undefined,
    );
    const isCutShort = this.#head && failure.errorCode === "connection-terminated";
    this.#fail(isCutShort ? new TransferFailure("HTTP-response-incomplete", failure.message) : failure);
  }

  readonly #cancel = (): void => {
    if (this.#state === "running")
      this.#fail(new TransferFailure("connection-terminated", "The request was cancelled."));
  };

  #stream(controller: Dispatcher.DispatchController): BodyStream {
    const body = new Readable({
      highWaterMark: READ_AHEAD_BYTES,
      read: () => {
        if (!controller.paused) return;
        this.#expectBytes();
        controller.resume();
      },
      destroy: (error, done) => {
        this.#cancel();
        done(error);
      },
    });
    // A failure that nobody listens for must not end the process.
    this.#body = body.on("error", () => undefined);
    for (const chunk of this.#firstChunks.splice(0)) body.push(chunk);
    if (this.#state === "complete") this.#endBody();
    else this.#expectBytes();
    return body;
  }

  #endBody(): void {
    if (this.#body && this.#trailers.length > 0) this.#body.trailers = this.#trailers;
    this.#body?.push(null);
  }

  #expectBytes(): void {
    this.#expect("more of the body", "connection-read-timeout", this.#request.betweenBytesTimeoutMs);
  }

  /** Replaces the timer with one for the next step, or for the deadline if that comes first. */
  #expect(step: string, errorCode = "", limitMs = Number.POSITIVE_INFINITY): void {
    clearTimeout(this.#timer);
    if (this.#state !== "running" || Math.min(limitMs, this.#options.deadline) === Number.POSITIVE_INFINITY) return;
    // Timers can fire a millisecond early, and a guest must not hear of its deadline while it still has time to answer.
    const leftMs = Math.min(Math.ceil(this.#options.deadline - now()) + 1, MAX_TIMER_MS);
    const code = limitMs < leftMs ? errorCode : "HTTP-response-timeout";
    const expire = (): void => this.#fail(new TransferFailure(code, `The request timed out waiting for ${step}.`));
    this.#timer = setTimeout(expire, Math.max(0, Math.min(limitMs, leftMs)));
  }

  #fail(failure: TransferFailure): void {
    if (!this.#finish("failed")) return;
    // No effect once the response was handed over.
    this.#settle({ errorCode: failure.errorCode, message: failure.message });
    this.#body?.destroy(failure);
  }

  /** False if it had finished already. */
  #finish(state: "complete" | "upgraded" | "failed"): boolean {
    if (this.#state !== "running") return false;
    this.#state = state;
    clearTimeout(this.#timer);
    this.#options.signal.removeEventListener("abort", this.#cancel);
    const { body } = this.#request;
    const isSent = body instanceof Uint8Array || body.readableEnded;
    if (!isSent) body.destroy();
    this.#options.release({ reusable: state === "complete" && isSent });
    return true;
  }
}

/** Keeps their order, and every byte of their values. */
function incomingFields(raw: Dispatcher.DispatchController["rawHeaders"]): HeaderList {
  const texts = ((raw ?? []) as Buffer[]).map((bytes) => bytes.toString("latin1"));
  const fields: HeaderList = [];
  for (let index = 0; index < texts.length; index += 2) {
    fields.push([(texts[index] ?? "").toLowerCase(), texts[index + 1] ?? ""]);
  }
  return withoutHopByHop(fields);
}

/** A streamed request body for undici, which pulls each chunk only when the socket has room for it. */
export async function* upload(body: BodyStream, connection: OutboundConnection): AsyncGenerator<Uint8Array> {
  yield* body;
  if (!body.trailers?.length || !connection.socket) return;
  const fault = fieldsFault(body.trailers);
  if (fault) throw new TransferFailure(fault.errorCode, fault.message);
  const trailers = outgoingFields(body.trailers).filter(([name]) => name !== "content-length");
  addTrailers(connection.socket, trailers);
}

/**
 * undici has no way to send trailers. Its next write ends the body, so they are put into that one. If the body is not
 * chunked, and so has no place for them, the write is left alone.
 */
function addTrailers(socket: Socket, trailers: HeaderList): void {
  const lines = trailers.map(([name, value]) => `${name}: ${value}\r\n`).join("");
  socket.write = (data: string | Uint8Array): boolean => {
    Reflect.deleteProperty(socket, "write");
    return socket.write(data === `${LAST_CHUNK}\r\n` ? `${LAST_CHUNK}${lines}\r\n` : data, "latin1");
  };
}
