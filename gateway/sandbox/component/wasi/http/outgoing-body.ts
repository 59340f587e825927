import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import { fail, type Scope } from "../../scope.ts";
import { OutputStream } from "../io/output-stream.ts";
import { toErrorCode } from "./error-code.ts";
import type { Fields } from "./fields.ts";
import type { BodySink } from "./sink.ts";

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
