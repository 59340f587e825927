import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import type { FetchAnswer, FetchQuestion } from "../../../../../sdk/capabilities/fetch.ts";
import { type Answer, PIPE_WINDOW_BYTES } from "../../../protocol.ts";
import type { Pending, ThreadJob } from "../../../thread/job.ts";
import type { Scope } from "../../scope.ts";
import { Pollable } from "../io/poll.ts";
import { type ErrorCode, toErrorCode } from "./error-code.ts";
import { BodySource } from "./incoming-body.ts";
import { IncomingResponse } from "./incoming-message.ts";
import type { OutgoingRequest } from "./outgoing-request.ts";
import type { RequestOptions } from "./request-options.ts";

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

  /** A shared instance can keep a future beyond its call, which ended the request. */
  get #answer(): Answer<FetchAnswer> | undefined {
    if (this.#job === this.#scope.job) return this.#pending.answer;
    return { code: "connection-terminated", detail: "the call that made the request has ended" };
  }

  readonly #isAnswered = (): boolean => this.#answer !== undefined;

  subscribe(): Pollable {
    return new Pollable(this.#scope, this.#isAnswered);
  }

  get(): Wasi.Result<Wasi.Result<IncomingResponse, ErrorCode>, void> | undefined {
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
