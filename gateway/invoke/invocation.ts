import type { GuestFault } from "../../sdk/runtime/channel.ts";
import type { HostBody } from "../core/body.ts";
import { Cancellation } from "../core/cancellation.ts";
import type { Question } from "../sandbox/pool/work.ts";
import type { Answer, JobEvent } from "../sandbox/protocol.ts";
import type { Span, SpanKind } from "../telemetry/span.ts";
import { CallSpans } from "./call-spans.ts";
import type { CallContext, Target, Version } from "./target.ts";

export type HostAnswer<Value = unknown> = Answer<Value, HostBody>;

/** The half of a capability that runs on the HTTP thread. The question has passed the capability's `check`. */
export interface Handler<Value = unknown, Body = Uint8Array> {
  /** Why the guest may not ask this. */
  grant?(value: Value, invocation: Invocation): GuestFault | undefined;
  /** Gives the question a span of its own, which ends with its answer. */
  span?(value: Value): [kind: SpanKind, name: string];
  /** `span` is the question's own, or else the one that it was asked in. */
  handle(question: Question<Value, Body>, invocation: Invocation, span: Span): HostAnswer | Promise<HostAnswer>;
}

/** A call of a guest that has passed its guards, as the HTTP thread sees it while its job runs. */
export class Invocation {
  readonly type: JobEvent["type"];
  readonly target: Target;
  readonly version: Version;
  readonly context: CallContext;
  readonly deadline: number;
  readonly spans: CallSpans;
  /** Fires when the guest has stopped running, however that came about: the time to free what it left open. */
  readonly ended = new Cancellation();
  /** How often it has used `host.call`. */
  calls = 0;
  #locals: Map<unknown, unknown> | undefined;

  constructor(
    type: JobEvent["type"],
    target: Target,
    version: Version,
    context: CallContext,
    deadline: number,
    span: Span,
  ) {
    this.type = type;
    this.target = target;
    this.version = version;
    this.context = context;
    this.deadline = deadline;
    this.spans = new CallSpans(span);
  }

  /** A capability's state for this invocation, which `create` makes on first use. The function is its key. */
  local<State>(create: (invocation: Invocation) => State): State {
    this.#locals ??= new Map();
    if (!this.#locals.has(create)) this.#locals.set(create, create(this));
    return this.#locals.get(create) as State;
  }

  async answer(handler: Handler<unknown, HostBody>, question: Question): Promise<HostAnswer> {
    const parent = this.spans.parentOf(question);
    this.spans.follow(question.id, parent);
    const named = handler.span?.(question.value);
    const span = named ? parent.child(...named) : parent;
    const answer = handler.grant?.(question.value, this) ?? (await handler.handle(question, this, span));
    if (!named) return answer;
    if ("code" in answer) span.end(undefined, answer.code);
    else span.end((answer.value as { status?: number } | null)?.status);
    return answer;
  }
}
