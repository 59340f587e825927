import { createHash } from "node:crypto";
import {
  NOT_A_RUN,
  type Pass,
  plainKey,
  type StepAnswer,
  type StepFailure,
  type StepQuestion,
  UNDO_PREFIX,
} from "../../../sdk/runtime/step-protocol.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import { maskSecrets } from "../../core/mask.ts";
import { refuseValue } from "../../core/stored-value.ts";
import { readableStack } from "../../invoke/guest-log.ts";
import type { Handler, Invocation } from "../../invoke/invocation.ts";
import type { Question } from "../../sandbox/pool/job.ts";
import { mapStack } from "../../sandbox/script/stack.ts";
import type { Span } from "../../telemetry/span.ts";
import type { CapabilityParts } from "../index.ts";
import { countFailure, requestPolicy, type Step, type StepAttempt, type StepPolicy } from "./policy.ts";
import { checkWait, isWait, turnOf, waitHistory } from "./waits.ts";

const MAX_STEPS = 5000;
const MAX_OPEN_WAITS = 1000;
/** For the results and errors of all of a run's steps. A replay loads them into the script's memory. */
const MAX_TOTAL_BYTES = 8 * 2 ** 20;

const OUT_OF_TURN: Fault = { code: "SCRIPT_ERROR", detail: "The script reported on a step out of turn." };
const TOO_MANY: Fault = { code: "SCRIPT_ERROR", detail: `A run may have ${MAX_STEPS} steps.` };
const TOO_MANY_WAITS: Fault = {
  code: "SCRIPT_ERROR",
  detail: `A run may wait for ${MAX_OPEN_WAITS} sleeps, signals and pages at once.`,
};
const TOO_LARGE: Fault = {
  code: "SCRIPT_ERROR",
  detail: `The steps of a run may store ${MAX_TOTAL_BYTES / 2 ** 20} MB in all.`,
};

/** Secrets are masked as in the error's other texts. Members that a guest has garbled are dropped. */
function maskMembers(json: string, readable: (text: string) => string): string | undefined {
  try {
    return JSON.stringify(JSON.parse(json, (_, value) => (typeof value === "string" ? readable(value) : value)));
  } catch {
    return undefined;
  }
}

function sizeOf(failure: StepFailure | undefined): number {
  return failure ? Buffer.byteLength(JSON.stringify(failure)) : 0;
}

function keyOf(prefix: string, name: string): string {
  return plainKey(prefix, name) ?? `${prefix}_${createHash("sha256").update(name).digest("hex").slice(0, 20)}`;
}

/** Only the guest that a run starts has its steps stored. Those of the guests that it calls are a request's. */
export function stepsHandler({ background, config }: CapabilityParts): Handler<StepQuestion> {
  const newTracker = (invocation: Invocation): StepTracker =>
    new StepTracker(
      invocation.type === "run" ? background.stepsOf(invocation) : requestPolicy(),
      invocation,
      !!config.auth,
    );
  return {
    async handle(question, invocation, span) {
      const answer = await invocation.local(newTracker).answer(question, span);
      return isFault(answer) ? answer : { value: answer, body: NO_BYTES };
    },
  };
}

/** The state of one invocation's steps. A step's span covers one attempt, until its function has returned or thrown. */
class StepTracker {
  readonly #policy: StepPolicy;
  readonly #invocation: Invocation;
  readonly #steps = new Map<string, Step>();
  /** The steps whose functions are running, with those attempts. */
  readonly #open = new Map<Step, StepAttempt>();
  /** The script knows only the finished steps of earlier attempts, and would take any other for a new one. */
  readonly #hasUnfinished: boolean;
  /** Whether the gateway can tell who a user is, which a page's scopes need. */
  readonly #hasAuth: boolean;
  #lastTurn = 0;
  #storedBytes = 0;
  #nextPosition = 0;

  constructor(policy: StepPolicy, invocation: Invocation, hasAuth: boolean) {
    this.#hasAuth = hasAuth;
    this.#policy = policy;
    this.#invocation = invocation;
    this.#hasUnfinished = policy.earlier?.some(({ status }) => status !== "completed") ?? false;
    for (const step of policy.earlier ?? []) {
      this.#steps.set(step.name, step);
      this.#nextPosition = step.position + 1;
      this.#lastTurn = Math.max(this.#lastTurn, turnOf(step));
      this.#storedBytes += step.attempts.reduce(
        (sum, { error, pageBytes = 0 }) => sum + sizeOf(error) + pageBytes,
        Buffer.byteLength(step.result),
      );
    }
  }

  async answer(asked: Question<StepQuestion>, span: Span): Promise<StepAnswer | Fault> {
    const question = asked.value;
    if (question.verb === "history") return this.#history();
    if (question.verb === "pause") return this.#policy.pause?.() ?? {};
    if (question.verb === "wait") return this.#beginWait(question);
    if (question.verb === "next") return this.#endWait(question);
    if (question.verb === "checked") return this.#checked(question.returned);
    if (question.verb === "begin") return this.#begin(question, asked, span);
    if (question.verb === "begun") return this.#begun(question.name, asked, span);
    const step = this.#steps.get(question.name);
    if (!step) return OUT_OF_TURN;
    if (question.verb === "uncaught") return this.#policy.uncaught?.(step) ?? {};
    this.#invocation.spans.endStep(
      this.#spanName(step),
      question.verb === "fail" ? "STEP_FAILED" : undefined,
      asked.id,
    );
    return this.#end(step, question);
  }

  #history(): StepAnswer<"history"> {
    const { earlier, errand } = this.#policy;
    const finished = earlier?.filter(({ status }) => status === "completed") ?? [];
    const waits = earlier && waitHistory(earlier);
    return {
      durable: !!earlier,
      finished: finished.map(({ name, result }) => [name, result]),
      waits,
      errand,
      ...this.#pass(),
    };
  }

  #pass(): Pass {
    const isClear = this.#open.size === 0 && !this.#hasUnfinished && this.#steps.size < MAX_STEPS;
    const mayBegin = isClear && this.#storedBytes <= MAX_TOTAL_BYTES && this.#policy.hasRoom(this.#invocation);
    return mayBegin ? { pass: this.#policy.id } : {};
  }

  async #begin(
    { name, onlyIfSpent }: StepQuestion<"begin">,
    { id, cancellation }: Question,
    span: Span,
  ): Promise<StepAnswer<"begin"> | Fault> {
    if (onlyIfSpent && this.#steps.get(name)?.status !== "failed") return { parked: true };
    const step = this.#steps.get(name) ?? this.#add(name);
    if (!step) return TOO_MANY;
    if (step.status === "completed" || this.#open.has(step) || isWait(step)) return OUT_OF_TURN;
    const isAdmitted = step.status !== "failed" && (await this.#policy.admit(step, this.#invocation, cancellation));
    const failure = step.attempts.at(-1)?.error;
    if (!isAdmitted) return step.status === "failed" && failure ? { spent: failure } : { parked: true };
    if (this.#storedBytes > MAX_TOTAL_BYTES && !this.#isUndoOfRun(name)) return TOO_LARGE;
    this.#start(step, span, id);
    return { go: { idempotencyKey: keyOf(this.#policy.id, name), attempt: step.attempts.length } };
  }

  /** It takes effect before this returns, since the questions that come next are the step's own. */
  #begun(name: string, { after }: Question, span: Span): Promise<never> {
    const step = this.#steps.has(name) || this.#storedBytes > MAX_TOTAL_BYTES ? undefined : this.#add(name);
    // The guest runs on from the answer that it had before, so that is what leads into the step.
    if (step) this.#start(step, span, after);
    return new Promise(() => undefined);
  }

  #start(step: Step, parent: Span, question: number): void {
    this.#invocation.spans.beginStep(this.#spanName(step), parent, question);
    const attempt = { startedAt: Date.now() };
    this.#open.set(step, attempt);
    step.attempts.push(attempt);
    step.status = "running";
    this.#policy.began?.(step);
  }

  #spanName({ name }: Step): string {
    const { target, version } = this.#invocation;
    return target.owner ? maskSecrets(name, version.guest.secrets) : name;
  }

  /** A run that has failed at its limits can still be undone. */
  #isUndoOfRun(name: string): boolean {
    return name.startsWith(UNDO_PREFIX) && !!this.#policy.errand?.undo?.includes(name.slice(UNDO_PREFIX.length));
  }

  #add(name: string): Step | undefined {
    if (this.#steps.size >= MAX_STEPS && !this.#isUndoOfRun(name)) return undefined;
    const step: Step = { name, position: this.#nextPosition++, status: "waiting", due_at: 0, attempts: [], result: "" };
    this.#steps.set(name, step);
    return step;
  }

  async #end(step: Step, question: StepQuestion<"finish" | "fail">): Promise<Pass | Fault> {
    const attempt = this.#open.get(step);
    if (!attempt) return OUT_OF_TURN;
    const refusal = question.verb === "finish" ? this.#finish(step, question) : this.#fail(step, attempt, question);
    if (refusal) return refusal;
    this.#open.delete(step);
    attempt.endedAt = Date.now();
    attempt.turn = ++this.#lastTurn;
    if (question.verb === "finish" && question.hasUndo && !this.#policy.errand) attempt.hasUndo = true;
    await this.#policy.ended?.(step);
    return this.#pass();
  }

  async #beginWait({ name, request }: StepQuestion<"wait">): Promise<StepAnswer<"wait"> | Fault> {
    const { waits } = this.#policy;
    if (!waits) return NOT_A_RUN;
    if (this.#steps.has(name)) return OUT_OF_TURN;
    const wait = checkWait(request, this.#hasAuth);
    if (typeof wait === "string") return { fault: wait };
    // A replay needs to know only whether it was refused.
    if (this.#policy.errand) return {};
    const pageBytes = wait.kind === "page" ? Buffer.byteLength(wait.json) : undefined;
    if (this.#storedBytes + (pageBytes ?? 0) > MAX_TOTAL_BYTES) return TOO_LARGE;
    const step = this.#add(name);
    if (!step) return TOO_MANY;
    this.#storedBytes += pageBytes ?? 0;
    step.attempts.push({ startedAt: Date.now(), wait: wait.kind, pageBytes });
    await waits.begin(step, wait);
    return {};
  }

  async #endWait({ names, hasWork }: StepQuestion<"next">): Promise<StepAnswer<"next"> | Fault> {
    const policy = this.#policy;
    const steps = names.flatMap((name) => this.#steps.get(name) ?? []);
    if (steps.length < names.length || !steps.every((step) => isWait(step) && step.status === "waiting"))
      return OUT_OF_TURN;
    if (steps.length > MAX_OPEN_WAITS) return TOO_MANY_WAITS;
    if (this.#storedBytes > MAX_TOTAL_BYTES) return TOO_LARGE;
    if (!policy.hasRoom(this.#invocation)) return policy.postpone?.() ?? {};
    const ended = await policy.waits?.endOneOf(steps, (step, result) => {
      const [{ startedAt, wait }] = step.attempts as [StepAttempt];
      const attempt = { startedAt, wait, endedAt: Date.now(), turn: ++this.#lastTurn };
      return { ...step, status: "completed", result, attempts: [attempt] };
    });
    if (!ended) return hasWork ? {} : (policy.pauseForWaits?.() ?? {});
    this.#storedBytes += Buffer.byteLength(ended.result);
    policy.waitEnded?.();
    return { ended: { name: ended.name, result: ended.result } };
  }

  /** Its messages are shown to whoever has the page's URL. */
  #checked(returned: string | undefined): object {
    return this.#policy.checked?.(returned && maskMembers(returned, (text) => this.#invocation.mask(text))) ?? {};
  }

  #finish(step: Step, { result }: StepQuestion<"finish">): Fault | undefined {
    const unfit = result === "" ? undefined : refuseValue("A step's result", result);
    if (unfit) return { code: "SCRIPT_ERROR", detail: unfit.detail };
    const storedBytes = this.#storedBytes + Buffer.byteLength(result);
    if (storedBytes > MAX_TOTAL_BYTES && result !== "") return TOO_LARGE;
    this.#storedBytes = storedBytes;
    Object.assign(step, { status: "completed", result });
    return undefined;
  }

  #fail(step: Step, attempt: StepAttempt, question: StepQuestion<"fail">): undefined {
    const { defaults } = this.#policy;
    const { backoffMs = defaults.backoffMs, failure, isUndo } = question;
    const retries = Math.max(question.retries ?? defaults.retries, isUndo ? defaults.undoRetries : 0);
    step.status = "waiting";
    if (this.#policy.excuses?.(failure, this.#invocation)) return;
    const { version } = this.#invocation;
    const readable = (text: string): string =>
      this.#policy.hidesSecrets ? mapStack(text, version.sourceMap ?? "") : readableStack(text, version);
    const { name, message, code, stack, members } = failure;
    attempt.error = {
      name: readable(name),
      message: readable(message),
      code: code && readable(code),
      stack: stack && readable(stack),
      members: members && maskMembers(members, readable),
    };
    this.#storedBytes += sizeOf(attempt.error);
    countFailure(step, retries, backoffMs);
  }
}
