/** A guest's own HTTP requests: it builds one, sends it, and waits for the response. */

import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import type { FetchAnswer, FetchQuestion } from "../../../../../sdk/capabilities/fetch.ts";
import { isHeaderName as isToken } from "../../../../../sdk/http/headers.ts";
import { NO_BYTES } from "../../../../core/bytes.ts";
import { MAX_TIMER_MS } from "../../../../core/clock.ts";
import { type Answer, PIPE_WINDOW_BYTES, type WireBody } from "../../../protocol.ts";
import type { Pending, ThreadJob } from "../../../thread/job.ts";
import { fail, type Scope } from "../../scope.ts";
import { toMs } from "../clocks.ts";
import { Pollable } from "../io.ts";
import { Fields } from "./fields.ts";
import { BodySource, IncomingResponse } from "./incoming.ts";
import { BodySink, OutgoingBody } from "./outgoing-body.ts";
import { methodName, toErrorCode } from "./variants.ts";

const MAX_METHOD_CHARS = 64;
const SCHEME = /^[a-z][a-z0-9+.-]{0,63}$/i;
const AUTHORITY = /^(?:\[[0-9a-f:.]{2,45}\]|[\w.~%!$&'()*+,;=-]{1,255})(?::(\d{1,5}))?$/i;

/** It starts with a slash or a question mark, so that it cannot lengthen the authority before it. */
const PATH_WITH_QUERY = /^(?:[/?][!-~\u0080-\uffff]{0,65533})?$/;

export class OutgoingRequest implements Wasi.OutgoingRequest {
  readonly #scope: Scope;
  readonly #headers: Fields;
  #method: Wasi.Method = { tag: "get" };
  #scheme: Wasi.Scheme | undefined;
  #authority: string | undefined;
  #pathWithQuery: string | undefined;
  #sink: BodySink | undefined;

  constructor(scope: Scope, headers: Fields) {
    this.#scope = scope;
    this.#headers = headers;
  }

  method(): Wasi.Method {
    return this.#method;
  }

  setMethod(method: Wasi.Method): void {
    const name = methodName(method);
    this.#method = name.length <= MAX_METHOD_CHARS && isToken(name) ? method : fail();
  }

  scheme(): Wasi.Scheme | undefined {
    return this.#scheme;
  }

  setScheme(scheme: Wasi.Scheme | undefined): void {
    this.#scheme = scheme?.tag !== "other" || SCHEME.test(scheme.val) ? scheme : fail();
  }

  authority(): string | undefined {
    return this.#authority;
  }

  setAuthority(authority: string | undefined): void {
    const match = authority === undefined ? [] : AUTHORITY.exec(authority);
    this.#authority = match && Number(match[1] ?? 0) <= 65535 ? authority : fail();
  }

  pathWithQuery(): string | undefined {
    return this.#pathWithQuery;
  }

  setPathWithQuery(path: string | undefined): void {
    if (!PATH_WITH_QUERY.test(path ?? "")) fail();
    this.#scope.hold((path?.length ?? 0) - (this.#pathWithQuery?.length ?? 0));
    this.#pathWithQuery = path;
  }

  headers(): Fields {
    return Fields.immutable(this.#scope, this.#headers.list);
  }

  body(): OutgoingBody {
    if (this.#sink) fail();
    this.#sink = new BodySink(this.#scope, "request", this.#headers.list);
    return new OutgoingBody(this.#scope, this.#sink);
  }

  /** Starts the body on its way, or fails with the `error-code` for a request that cannot be made. */
  send(): FetchQuestion & { body: WireBody } {
    const scheme = (this.#scheme?.tag === "other" ? this.#scheme.val : (this.#scheme?.tag ?? "https")).toLowerCase();
    if (scheme !== "http" && scheme !== "https") fail({ tag: "HTTP-protocol-error" });
    if (!this.#authority) fail({ tag: "HTTP-request-URI-invalid" });
    const body = this.#sink?.send() ?? NO_BYTES;
    this.#sink = undefined;
    return {
      method: methodName(this.#method),
      url: `${scheme}://${this.#authority}${this.#pathWithQuery ?? ""}`,
      headers: this.#headers.list,
      body: body instanceof Uint8Array ? body : body.ref,
    };
  }

  [Symbol.dispose](): void {
    this.setPathWithQuery(undefined);
    this.#headers[Symbol.dispose]();
    this.#sink?.abandon();
  }
}

type Timeout = Wasi.Duration | undefined;

export class RequestOptions implements Wasi.RequestOptions {
  #connect: Timeout;
  #firstByte: Timeout;
  #betweenBytes: Timeout;

  connectTimeout(): Timeout {
    return this.#connect;
  }

  setConnectTimeout(timeout: Timeout): void {
    this.#connect = timeout;
  }

  firstByteTimeout(): Timeout {
    return this.#firstByte;
  }

  setFirstByteTimeout(timeout: Timeout): void {
    this.#firstByte = timeout;
  }

  betweenBytesTimeout(): Timeout {
    return this.#betweenBytes;
  }

  setBetweenBytesTimeout(timeout: Timeout): void {
    this.#betweenBytes = timeout;
  }

  get timeouts(): Partial<FetchQuestion> {
    return {
      connectTimeoutMs: wholeMs(this.#connect),
      firstByteTimeoutMs: wholeMs(this.#firstByte),
      betweenBytesTimeoutMs: wholeMs(this.#betweenBytes),
    };
  }
}

function wholeMs(timeout: Timeout): number | undefined {
  return timeout === undefined ? undefined : Math.min(Math.max(1, Math.ceil(toMs(timeout))), MAX_TIMER_MS);
}

/** `wasi:http/outgoing-handler`. The HTTP thread makes the request, and decides whether the module may. */
export function createOutgoingHandler(scope: Scope): object {
  return {
    handle(request: OutgoingRequest, options: RequestOptions | undefined): FutureIncomingResponse {
      try {
        const { body, ...head } = request.send();
        const value: FetchQuestion = { ...head, ...options?.timeouts };
        return new FutureIncomingResponse(scope, scope.job.askPending("fetch", { value, body }));
      } finally {
        request[Symbol.dispose]();
      }
    },
  };
}

export class FutureIncomingResponse implements Wasi.FutureIncomingResponse {
  readonly #scope: Scope;
  readonly #job: ThreadJob;
  readonly #pending: Pending<FetchAnswer>;
  /** As much of the response as can arrive unread. */
  #heldBytes = PIPE_WINDOW_BYTES;
  #taken = false;

  constructor(scope: Scope, pending: Pending<FetchAnswer>) {
    this.#scope = scope;
    this.#job = scope.job;
    this.#pending = pending;
    scope.hold(this.#heldBytes);
  }

  readonly #release = (): void => {
    this.#scope.hold(-this.#heldBytes);
    this.#heldBytes = 0;
  };

  /** A shared instance can keep a future beyond its job, which ended the request. */
  get #answer(): Answer<FetchAnswer> | undefined {
    if (this.#job === this.#scope.job) return this.#pending.answer;
    return { code: "connection-terminated", detail: "the call that made the request has ended" };
  }

  readonly #isAnswered = (): boolean => this.#answer !== undefined;

  subscribe(): Pollable {
    return new Pollable(this.#scope, this.#isAnswered);
  }

  get(): Wasi.Result<Wasi.Result<IncomingResponse, Wasi.ErrorCode>, void> | undefined {
    if (this.#taken) return { tag: "err", val: undefined };
    const answer = this.#scope.isReady(this.#isAnswered) && this.#answer;
    if (!answer) return undefined;
    this.#taken = true;
    if ("code" in answer) {
      this.#release();
      return { tag: "ok", val: { tag: "err", val: toErrorCode({ errorCode: answer.code, message: answer.detail }) } };
    }
    const response = new IncomingResponse(
      this.#scope,
      answer.value,
      new BodySource(this.#scope, answer.body, this.#release),
    );
    return { tag: "ok", val: { tag: "ok", val: response } };
  }

  [Symbol.dispose](): void {
    if (this.#taken) return;
    const answer = this.#answer;
    if (!answer) this.#job.withdraw(this.#pending.id);
    else if ("body" in answer) new BodySource(this.#scope, answer.body).close();
    this.#release();
  }
}
