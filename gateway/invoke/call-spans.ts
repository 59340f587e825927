import type { Question } from "../sandbox/pool/work.ts";
import type { Span } from "../telemetry/span.ts";

/** The oldest questions are forgotten beyond this, and what follows from them then hangs below the script. */
const MAX_REMEMBERED = 4096;

/**
 * The spans of one invocation. QuickJS has no async context, but a guest only ever runs on from an answer. So what it
 * asks belongs to the same step as the question that was answered last.
 */
export class CallSpans {
  readonly own: Span;
  #byQuestion: Map<number, Span> | undefined;
  #steps: Map<string, Span> | undefined;

  constructor(own: Span) {
    this.own = own;
  }

  /** The span that a question was asked in. */
  parentOf({ after }: Question): Span {
    return this.#byQuestion?.get(after) ?? this.own;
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
