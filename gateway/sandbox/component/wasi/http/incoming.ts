/** What a guest reads: its request, the responses to its own requests, and their bodies. */
import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import { findHeader, type HeaderList } from "../../../../../sdk/http/headers.ts";
import type { GuestResponse } from "../../../../core/http.ts";
import type { WireBody } from "../../../protocol.ts";
import type { PipeReader } from "../../../thread/pipes.ts";
import type { JobRequest } from "../../../thread/request.ts";
import { fail, type Scope } from "../../scope.ts";
import { InputStream, Pollable, wholeSource } from "../io.ts";
import { Fields } from "./fields.ts";
import { toErrorCode, toMethod } from "./variants.ts";

/** The source of a body that the guest reads. The message, body and trailers own it in turn, and the last closes it. */
export class BodySource {
  readonly #open: () => PipeReader;
  /** Runs once the body holds no more memory: it was read to its end, or closed. It may run again. */
  readonly release: (() => void) | undefined;
  #reader: PipeReader | undefined;

  constructor({ job }: Scope, body: WireBody, release?: () => void) {
    this.#open = () => (body instanceof Uint8Array ? wholeSource(body) : job.reader(body));
    this.release = release;
  }

  /** Nothing is sent to the thread until the guest first asks. */
  get reader(): PipeReader {
    this.#reader ??= this.#open();
    return this.#reader;
  }

  close(): void {
    this.reader.close();
    this.release?.();
  }
}

export class IncomingBody implements Wasi.IncomingBody {
  readonly #scope: Scope;
  readonly #source: BodySource;
  #stream: InputStream | undefined;

  constructor(scope: Scope, source: BodySource) {
    this.#scope = scope;
    this.#source = source;
  }

  static finish(body: IncomingBody): FutureTrailers {
    body.#requireStreamDropped();
    return new FutureTrailers(body.#scope, body.#source);
  }

  stream(): InputStream {
    if (this.#stream) fail();
    this.#stream = new InputStream(this.#scope, this.#source.reader, this.#source.release);
    return this.#stream;
  }

  [Symbol.dispose](): void {
    this.#requireStreamDropped();
    this.#source.close();
  }

  #requireStreamDropped(): void {
    if (this.#stream?.dropped === false) this.#scope.trap("gave up an incoming body before dropping its stream");
  }
}

export class FutureTrailers implements Wasi.FutureTrailers {
  readonly #scope: Scope;
  readonly #source: BodySource;
  #taken = false;

  constructor(scope: Scope, source: BodySource) {
    this.#scope = scope;
    this.#source = source;
  }

  /** Trailers follow the body, so what the guest left unread is skipped. */
  readonly #hasEnded = (): boolean => {
    const { reader } = this.#source;
    while (reader.hasBytes) reader.read(Number.MAX_SAFE_INTEGER);
    return reader.ending !== undefined;
  };

  subscribe(): Pollable {
    return new Pollable(this.#scope, this.#hasEnded);
  }

  get(): Wasi.Result<Wasi.Result<Fields | undefined, Wasi.ErrorCode>, void> | undefined {
    if (this.#taken) return { tag: "err", val: undefined };
    if (!this.#scope.isReady(this.#hasEnded)) return undefined;
    this.#taken = true;
    const { error, trailers } = this.#source.reader.ending ?? {};
    if (error) return { tag: "ok", val: { tag: "err", val: toErrorCode(error) } };
    return {
      tag: "ok",
      val: { tag: "ok", val: trailers?.length ? Fields.immutable(this.#scope, trailers) : undefined },
    };
  }

  [Symbol.dispose](): void {
    this.#source.close();
  }
}

class IncomingMessage {
  readonly #scope: Scope;
  readonly #headers: HeaderList;
  #source: BodySource | undefined;

  constructor(scope: Scope, headers: HeaderList, source: BodySource) {
    this.#scope = scope;
    this.#headers = headers;
    this.#source = source;
  }

  headers(): Fields {
    return Fields.immutable(this.#scope, this.#headers);
  }

  consume(): IncomingBody {
    const body = new IncomingBody(this.#scope, this.#source ?? fail());
    this.#source = undefined;
    return body;
  }

  [Symbol.dispose](): void {
    this.#source?.close();
  }
}

export class IncomingRequest extends IncomingMessage implements Wasi.IncomingRequest {
  readonly #request: JobRequest;

  constructor(scope: Scope, request: JobRequest) {
    super(scope, request.headers, new BodySource(scope, request.body));
    this.#request = request;
  }

  method(): Wasi.Method {
    return toMethod(this.#request.method);
  }

  pathWithQuery(): string {
    return this.#request.path;
  }

  scheme(): Wasi.Scheme {
    return { tag: this.#request.arrival?.isSecure ? "HTTPS" : "HTTP" };
  }

  /** SDKs build a URL from this and fail without one, so a call that names no host still has an authority. */
  authority(): string {
    return findHeader(this.#request.headers, "host") || "localhost";
  }
}

export class IncomingResponse extends IncomingMessage implements Wasi.IncomingResponse {
  readonly #status: number;

  constructor(scope: Scope, { status, headers }: Omit<GuestResponse, "body">, source: BodySource) {
    super(scope, headers, source);
    this.#status = status;
  }

  status(): number {
    return this.#status;
  }
}
