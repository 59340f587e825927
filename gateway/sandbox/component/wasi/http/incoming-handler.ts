/** Calls a guest's `wasi:http/incoming-handler`, and sends the response that it builds. */
import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import { NO_BYTES } from "../../../../core/bytes.ts";
import type { Fault } from "../../../../core/fault.ts";
import type { GuestRequest } from "../../../../core/http.ts";
import type { WireBody } from "../../../protocol.ts";
import type { ThreadJob } from "../../../thread/job.ts";
import type { HandlerCall } from "../../code.ts";
import { fail, type Scope } from "../../scope.ts";
import { Fields } from "./fields.ts";
import { IncomingRequest } from "./incoming.ts";
import { BodySink, OutgoingBody } from "./outgoing-body.ts";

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

/** Tied to one job, so that a shared instance cannot answer a later request with it. */
export class ResponseOutparam {
  result: Wasi.Result<OutgoingResponse, Wasi.ErrorCode> | undefined;
  readonly #job: ThreadJob;

  constructor(job: ThreadJob) {
    this.#job = job;
  }

  static set(outparam: ResponseOutparam, result: Wasi.Result<OutgoingResponse, Wasi.ErrorCode>): void {
    outparam.result = result;
    if (result.tag === "ok") result.val.sendTo(outparam.#job);
  }

  sendInformational(status: number, headers: Fields): never {
    headers[Symbol.dispose]();
    if (status < 100 || status > 199) return fail({ tag: "HTTP-protocol-error" });
    return fail({ tag: "internal-error", val: "informational responses are not supported" });
  }
}

/** `wasi:http/incoming-handler` */
export interface IncomingHandler {
  handle(request: IncomingRequest, outparam: ResponseOutparam): HandlerCall;
}

/** Runs the handler. If it traps, what it had already answered is sent, and then the trap is rethrown. */
export function* callIncomingHandler(
  handler: IncomingHandler,
  request: GuestRequest<WireBody>,
  scope: Scope,
): HandlerCall<Fault | undefined> {
  const outparam = new ResponseOutparam(scope.job);
  try {
    yield* handler.handle(new IncomingRequest(scope, request), outparam);
  } catch (trap) {
    const response = outparam.result?.tag === "ok" ? outparam.result.val : undefined;
    // Guests unwrap the error of a failed write, so their trap says less than the failure does.
    const failure = response?.sink?.failure;
    if (failure?.sizeBytes !== undefined) scope.trap(failure.message);
    if (response) salvage(response, scope.job);
    throw trap;
  }
  return conclude(outparam, scope.job);
}

function conclude({ result }: ResponseOutparam, job: ThreadJob): Fault | undefined {
  if (!result) return handlerError("returned without a response");
  if (result.tag === "err") {
    const cause = result.val.tag === "internal-error" ? result.val.val : undefined;
    return { ...handlerError(`answered with the error code ${result.val.tag}`), cause };
  }
  // A body that is neither finished nor dropped ends with the job, as it does on wasmtime.
  const failure = result.val.sink?.finish();
  if (!failure) return undefined;
  if (failure.sizeBytes === undefined) salvage(result.val, job);
  return handlerError(failure.message);
}

/**
 * Sends what a failing guest has answered, so that the fault does not replace it: a whole response stands, and one
 * that was begun is cut.
 */
function salvage({ sink }: OutgoingResponse, job: ThreadJob): void {
  sink?.finishIfWhole();
  job.flush();
}

function handlerError(reason: string): Fault {
  return { code: "HANDLER_ERROR", detail: `The module ${reason}.` };
}
