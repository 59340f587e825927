import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import { NO_BYTES } from "../../../../core/bytes.ts";
import type { ThreadJob } from "../../../thread/job.ts";
import { fail, type Scope } from "../../scope.ts";
import type { ErrorCode } from "./error-code.ts";
import { Fields } from "./fields.ts";
import { OutgoingBody } from "./outgoing-body.ts";
import { BodySink } from "./sink.ts";

export class OutgoingResponse implements Wasi.OutgoingResponse {
  /** Undefined until the guest asks for the body. */
  sink: BodySink | undefined;
  readonly #scope: Scope;
  readonly #headers: Fields;
  #status = 200;

  constructor(scope: Scope, headers: Fields) {
    this.#scope = scope;
    this.#headers = headers;
  }

  statusCode(): number {
    return this.#status;
  }

  setStatusCode(status: number): void {
    this.#status = status >= 100 && status <= 999 ? status : fail();
  }

  headers(): Fields {
    return Fields.immutable(this.#scope, this.#headers.list);
  }

  body(): OutgoingBody {
    if (this.sink) fail();
    const isHead = this.#scope.job.request?.method === "HEAD";
    const hasBody = (): boolean => !isHead && this.#status !== 204 && this.#status !== 304;
    this.sink = new BodySink(this.#scope, "response", this.#headers.list, hasBody);
    return new OutgoingBody(this.#scope, this.sink);
  }

  /**
   * Holds back the status and headers until the body begins or the guest waits, since they cannot be unsent. Until
   * then, a failure still gets a problem document rather than a cut connection.
   */
  sendTo(job: ThreadJob): void {
    const { sink } = this;
    const status = this.#status;
    const headers = this.#headers.list;
    this.#headers[Symbol.dispose]();
    const send = (): void => job.respond({ status, headers, body: sink?.send() ?? NO_BYTES });
    if (sink?.failure) return;
    if (!sink || sink.ended || sink.writtenBytes > 0) return send();
    sink.onProgress = send;
    this.#scope.beforeWaiting(() => sink.failure ?? sink.onProgress?.());
  }

  [Symbol.dispose](): void {
    this.#headers[Symbol.dispose]();
    this.sink?.abandon();
  }
}

/** Tied to one call, so that a shared instance cannot answer a later request with it. */
export class ResponseOutparam {
  result: Wasi.Result<OutgoingResponse, ErrorCode> | undefined;
  readonly #job: ThreadJob;

  constructor(job: ThreadJob) {
    this.#job = job;
  }

  static set(outparam: ResponseOutparam, result: Wasi.Result<OutgoingResponse, ErrorCode>): void {
    outparam.result = result;
    if (result.tag === "ok") result.val.sendTo(outparam.#job);
  }

  sendInformational(status: number, headers: Fields): never {
    headers[Symbol.dispose]();
    if (status < 100 || status > 199) return fail({ tag: "HTTP-protocol-error" });
    return fail({ tag: "internal-error", val: "informational responses are not supported" });
  }
}
