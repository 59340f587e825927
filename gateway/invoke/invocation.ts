import type { GuestFault } from "../../sdk/runtime/channel.ts";
import { Cancellation } from "../core/cancellation.ts";
import { Contention } from "../core/contention.ts";
import { isOverload } from "../core/fault.ts";
import type { HostBody } from "../core/http.ts";
import { maskSecrets } from "../core/mask.ts";
import type { Question } from "../sandbox/pool/job.ts";
import type { Answer, JobEvent } from "../sandbox/protocol.ts";
import type { Span, SpanKind } from "../telemetry/span.ts";
import type { CallContext, Owner, Target, Version } from "./target.ts";

/** The oldest questions are forgotten beyond this, and what follows from them then hangs below the script. */
const MAX_REMEMBERED = 4096;

/**
 * The spans of one invocation. QuickJS has no async context, but a guest only ever runs on from an answer. So what it
 * asks belongs to the same step as the question that was answered last.
 */
class CallSpans {
  readonly own: Span;
  #byQuestion: Map<number, Span> | undefined;
  #steps: Map<string, Span> | undefined;

  constructor(own: Span) {
    this.own = own;
  }

  /** Gives the span that a question was asked in, where its answer then leads on. */
  enter(question: number, after: number): Span {
    const parent = this.#byQuestion?.get(after) ?? this.own;
    this.follow(question, parent);
    return parent;
  }

  /** What the guest does with this question's answer happens in `span`. */
  follow(question: number, span: Span): void {
    if (span === this.own) return void this.#byQuestion?.delete(question);
    this.#byQuestion ??= new Map();
    this.#byQuestion.set(question, span);
    const [oldest] = this.#byQuestion.keys();
    if (this.#byQuestion.size > MAX_REMEMBERED) this.#byQuestion.delete(oldest as number);
  }

  beginStep(name: string, parent: Span, question: number): void {
    const step = parent.child("step", name);
    step.owner = this.own.owner;
    this.#steps ??= new Map();
    this.#steps.set(name, step);
    this.follow(question, step);
  }

  endStep(name: string, code: string | undefined, question: number): void {
    const step = this.#steps?.get(name);
    this.#steps?.delete(name);
    step?.end(undefined, code);
    this.follow(question, step?.parent ?? this.own);
  }

  /** The guest has ended, in the middle of any steps that are still open. */
  close(): void {
    for (const step of this.#steps?.values() ?? []) step.end(undefined, "CANCELLED");
  }
}

export type HostAnswer<Value = unknown> = Answer<Value, HostBody>;

/** The half of a capability that runs on the HTTP thread. The question has passed the capability's `check`. */
export interface Handler<Value = unknown, Body = Uint8Array> {
  /** Why the guest may not ask this. */
  grant?(value: Value, invocation: Invocation): GuestFault | undefined;
  /** Gives the question a span of its own, which ends with its answer. */
  span?(value: Value): [kind: SpanKind, name: string] | undefined;
  /** `span` is the question's own, or else the one that it was asked in. */
  handle(question: Question<Value, Body>, invocation: Invocation, span: Span): HostAnswer | Promise<HostAnswer>;
}

/** A call of a guest that has passed its guards, as the HTTP thread sees it while its job runs. */
export class Invocation {
  readonly type: JobEvent["type"];
  readonly target: Target;
  readonly version: Version;
  readonly context: CallContext;
  /** The tenant that it works for: the guest's own, or the one whose code has led to the call. */
  readonly owner: Owner | undefined;
  readonly deadline: number;
  readonly spans: CallSpans;
  readonly contention: Contention;
  /** Fires when the guest has stopped running, however that came about: the time to free what it left open. */
  readonly ended = new Cancellation();
  /** How often it had used `host.call` by the last call that was not direct. */
  calls = 0;
  /** Its guest's time, if that ran in one turn and asked for nothing. Set once it has ended. */
  simpleMs: number | undefined;
  #locals: Map<unknown, unknown> | undefined;

  constructor(
    type: JobEvent["type"],
    target: Target,
    version: Version,
    context: CallContext,
    deadline: number,
    span: Span,
    contention = new Contention(context.by?.contention),
  ) {
    this.type = type;
    this.target = target;
    this.version = version;
    this.context = context;
    this.owner = target.owner ?? context.owner ?? context.by?.owner;
    this.deadline = deadline;
    this.spans = new CallSpans(span);
    this.contention = contention;
  }

  /** A capability's state for this invocation, which `create` makes on first use. The function is its key. */
  local<State>(create: (invocation: Invocation) => State): State {
    this.#locals ??= new Map();
    if (!this.#locals.has(create)) this.#locals.set(create, create(this));
    return this.#locals.get(create) as State;
  }

  /** For text that its guest has chosen, on its way into a span or a fault. */
  mask(text: string): string {
    return maskSecrets(text, this.version.guest.secrets);
  }

  async answer(handler: Handler<unknown, HostBody>, question: Question): Promise<HostAnswer> {
    const parent = this.spans.enter(question.id, question.after);
    const named = handler.span?.(question.value);
    const span = named ? parent.child(named[0], this.mask(named[1])) : parent;
    const answer = handler.grant?.(question.value, this) ?? (await handler.handle(question, this, span));
    if ("code" in answer && isOverload(answer)) this.contention.addRefusal();
    if (!named) return answer;
    if ("code" in answer) span.end(undefined, answer.code);
    else span.end((answer.value as { status?: number } | null)?.status);
    return answer;
  }
}
