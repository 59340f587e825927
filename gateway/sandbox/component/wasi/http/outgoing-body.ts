/** The body of a request or response that a guest writes. */
import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import { findHeader, type HeaderList } from "../../../../../sdk/http/headers.ts";
import { joinBytes } from "../../../../core/bytes.ts";
import { PIPE_WINDOW_BYTES } from "../../../protocol.ts";
import type { ThreadJob } from "../../../thread/job.ts";
import type { PipeWriter } from "../../../thread/pipes.ts";
import { fail, type Scope } from "../../scope.ts";
import { OutputStream, type Sink, type StreamFailure } from "../io.ts";
import type { Fields } from "./fields.ts";
import { toErrorCode } from "./variants.ts";

/** What a buffered chunk costs the host beyond its bytes. */
const CHUNK_BYTES = 128;

/**
 * The destination of a body that the guest writes. A guest may write before it sends the message, and nobody reads
 * until then, so those bytes are buffered, up to max_body_size_mb. Later ones go into a pipe, at the reader's pace.
 */
export class BodySink implements Sink {
  writtenBytes = 0;
  /** Why the body is broken. */
  failure: StreamFailure | undefined;
  /** The body was finished or has failed. */
  ended = false;
  /** Runs when bytes are buffered, and when the body is finished. */
  onProgress: (() => void) | undefined;
  readonly #scope: Scope;
  readonly #job: ThreadJob;
  readonly #kind: "request" | "response";
  readonly #contentLength: string | undefined;
  readonly #hasBody: () => boolean;
  #buffered: Uint8Array[] = [];
  #heldBytes = 0;
  #trailers: HeaderList | undefined;
  #pipe: PipeWriter | undefined;
  #abandoned = false;

  /** `hasBody` is called late, since a response's status can still change whether it has a body at all. */
  constructor(scope: Scope, kind: "request" | "response", headers: HeaderList, hasBody = (): boolean => true) {
    this.#scope = scope;
    this.#job = scope.job;
    this.#kind = kind;
    this.#contentLength = findHeader(headers, "content-length");
    this.#hasBody = hasBody;
  }

  /** A message that carries no body may still declare the length of one. */
  get #declaredLength(): number | undefined {
    return this.#contentLength !== undefined && this.#hasBody() ? Number(this.#contentLength) : undefined;
  }

  get capacity(): number {
    return this.#pipe?.capacity ?? PIPE_WINDOW_BYTES;
  }

  get closed(): boolean {
    return this.ended || this.#abandoned || this.#pipe?.closed === true;
  }

  write(bytes: Uint8Array): StreamFailure | undefined {
    this.writtenBytes += bytes.length;
    if (this.writtenBytes > (this.#declaredLength ?? Number.POSITIVE_INFINITY)) return this.#failLength();
    if (this.#pipe) return void this.#pipe.write(bytes);
    if (this.writtenBytes > this.#scope.guest.maxBodyBytes) {
      return this.#failSize(`wrote more than max_body_size_mb before sending its ${this.#kind}`);
    }
    this.#buffered.push(bytes);
    this.#heldBytes += bytes.length + CHUNK_BYTES;
    this.#scope.hold(bytes.length + CHUNK_BYTES);
    this.onProgress?.();
    return undefined;
  }

  finish(trailers?: HeaderList): StreamFailure | undefined {
    if (this.ended) return this.failure;
    if (this.writtenBytes !== (this.#declaredLength ?? this.writtenBytes)) return this.#failLength();
    this.ended = true;
    this.#trailers = trailers;
    this.#pipe?.end(trailers);
    this.onProgress?.();
    return undefined;
  }

  /** A body that has its declared length is complete for any reader, whatever the guest does next. */
  finishIfWhole(): void {
    if (this.writtenBytes === this.#declaredLength) this.finish();
  }

  /** The guest will not finish the body. */
  interrupt(): void {
    if (this.#hasBody()) this.finishIfWhole();
    else this.finish();
    this.#fail({ errorCode: "HTTP-protocol-error", message: `left the body of its ${this.#kind} unfinished` });
  }

  /** The message is being sent. Gives its whole body if that is known, or else the pipe that will carry it. */
  send(): Uint8Array | PipeWriter {
    this.onProgress = undefined;
    const chunks = this.#release();
    const buffered = chunks.length === 1 ? (chunks[0] as Uint8Array) : joinBytes(chunks);
    if (this.ended && !this.failure && !this.#trailers?.length) return buffered;
    this.#pipe = this.#job.writer();
    this.#pipe.write(buffered);
    if (this.failure) this.#pipe.abort(this.failure);
    else if (this.ended) this.#pipe.end(this.#trailers);
    return this.#pipe;
  }

  /** The message will never be sent. */
  abandon(): void {
    this.#abandoned = true;
    this.#release();
  }

  #release(): Uint8Array[] {
    this.#scope.hold(-this.#heldBytes);
    this.#heldBytes = 0;
    return this.#buffered.splice(0);
  }

  #failLength(): StreamFailure {
    return this.#failSize(`declared a content-length of ${this.#declaredLength} but wrote ${this.writtenBytes} bytes`);
  }

  #failSize(message: string): StreamFailure {
    return this.#fail({ errorCode: `HTTP-${this.#kind}-body-size`, message, sizeBytes: this.writtenBytes });
  }

  #fail(failure: StreamFailure): StreamFailure {
    if (this.ended) return failure;
    this.ended = true;
    this.failure = failure;
    if (!this.#pipe || this.#pipe.closed) return failure;
    // The reader may only see its connection cut, so the reason goes to the log.
    this.#job.log({ level: "warn", message: `The module ${failure.message}.` });
    this.#pipe.abort(failure);
    return failure;
  }
}

export class OutgoingBody implements Wasi.OutgoingBody {
  readonly #scope: Scope;
  readonly #sink: BodySink;
  #stream: OutputStream | undefined;

  constructor(scope: Scope, sink: BodySink) {
    this.#scope = scope;
    this.#sink = sink;
  }

  static finish(body: OutgoingBody, trailers: Fields | undefined): void {
    body.#requireStreamDropped();
    const failure = body.#sink.finish(trailers?.list);
    trailers?.[Symbol.dispose]();
    if (failure) fail(toErrorCode(failure));
  }

  write(): OutputStream {
    if (this.#stream) fail();
    this.#stream = new OutputStream(this.#scope, this.#sink);
    return this.#stream;
  }

  [Symbol.dispose](): void {
    this.#requireStreamDropped();
    this.#sink.interrupt();
  }

  #requireStreamDropped(): void {
    if (this.#stream?.dropped === false) this.#scope.trap("gave up an outgoing body before dropping its stream");
  }
}
