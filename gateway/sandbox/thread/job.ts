import type { LogRecord } from "../../../sdk/capabilities/log.ts";
import type { TimerQuestion } from "../../../sdk/capabilities/timers.ts";
import type { Caller } from "../../../sdk/http/caller.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { bytesIn, NO_BYTES, ownBytes } from "../../core/bytes.ts";
import { MAX_TIMER_MS, now } from "../../core/clock.ts";
import { CANCELLED, type Fault, guestErrorCode, isFault } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import type { TraceContext } from "../../telemetry/trace-context.ts";
import type {
  Answer,
  AnswerMessage,
  FromThread,
  Guest,
  Job,
  JobMessage,
  MovedJob,
  Permit,
  PipeRef,
  QuestionMessage,
  WireBody,
} from "../protocol.ts";
import { Budget } from "./budget.ts";
import type { CallPlan } from "./direct-call.ts";
import { blameInput } from "./input.ts";
import { capLog } from "./log-cap.ts";
import { type PipeReader, PipeWriter, Reader } from "./pipes.ts";
import { type JobRequest, requestOf } from "./request.ts";
import type { ServiceRoute } from "./service-port.ts";

/** The thread, as a job sees it. */
export interface JobHost {
  send(message: FromThread): void;
  /** Sends a question straight to the services' thread. False if there is no way there. */
  askService(question: QuestionMessage, route: ServiceRoute): boolean;
  post(): void;
  interrupt(time: number, runningMs: number): void;
  /** Blocks until the running job has news, or until the clock reaches `until`. */
  block(until: number): void;
}

/** A question that has passed its capability's check. */
export interface Checked extends Message<unknown, WireBody> {
  /** Set if it is a call that this thread may make by itself. */
  call?: CallPlan;
  /** Set if the services' thread can answer it without the HTTP thread. */
  service?: ServiceRoute;
}

/** A question of a typed interface, whose host function waits for the answer. */
export interface Pending<Value> {
  readonly id: number;
  /** Undefined until answered. */
  answer: Answer<Value> | undefined;
}

/** What an open question costs the host beyond its contents. */
const QUESTION_BYTES = 1024;

/** A job on its sandbox thread: what its guest can do, and what the thread keeps about it. */
export class ThreadJob {
  readonly id: number;
  readonly guest: Guest;
  readonly caller: Caller;
  readonly budget: Budget;
  readonly deadline: number;
  readonly trace: TraceContext | undefined;
  readonly permits: readonly Permit[] | undefined;
  readonly type: Job["event"]["type"];
  /** Its event, as a handler takes it. Undefined for `describe`. */
  readonly request: JobRequest | undefined;
  /** Something has arrived since the last `wait`. */
  hasNews = false;
  hasWaited = false;
  /** A guest on the channel has said how the job ends. */
  isSettled = false;
  finished = false;
  /** What `done` reports, once the job has finished. */
  outcome: GuestResponse<Uint8Array> | Fault | undefined;
  /** Answers to `ask` that the guest has not taken. */
  readonly answers: AnswerMessage[] = [];
  /** How often its guest has used `host.call`. */
  callsMade: number;
  /** Calls that wait for the end of the guest's turn, to run on this thread. */
  readonly directCalls: [QuestionMessage, CallPlan][] = [];
  /** What the caller gets if the fault of a question goes uncaught. Kept here so that a guest cannot forge one. */
  relayable: Map<number, Fault> | undefined;

  readonly #host: JobHost;
  readonly #logged: MovedJob["logged"];
  readonly #open = new Map<number, { pending?: Pending<unknown>; bytes: number }>();
  readonly #pipes = new Map<number, Reader | PipeWriter>();
  #locals: MovedJob["locals"];
  #hasResponded = false;
  #goesOn = false;
  #questionsAsked: number;
  /** The question whose answer the guest took last. */
  #lastAnswered = 0;
  #openBytes = 0;
  #nextPipe = 1;
  #response: GuestResponse<Uint8Array | PipeWriter> | undefined;
  #failure: Fault | undefined;
  /** However many timers the guest sets, one sleep is open. */
  #sleep: { question: number; endsAt: number } | undefined;

  constructor(job: Job, guest: Guest, host: JobHost, permits?: readonly Permit[]) {
    this.id = job.id;
    this.trace = job.trace;
    this.permits = job.callsDirectly ? permits : undefined;
    this.callsMade = job.moved?.callsMade ?? 0;
    this.guest = guest;
    this.caller = job.caller;
    this.budget = new Budget(job, host.interrupt);
    this.type = job.event.type;
    this.request = requestOf(job, guest);
    this.relayable = job.moved?.relayable;
    this.#locals = job.moved?.locals;
    this.#host = host;
    this.deadline = job.deadline;
    this.#logged = job.moved?.logged ?? { lines: 0, chars: 0 };
    this.#questionsAsked = job.moved?.questionsAsked ?? 0;
  }

  /** A capability's state for this job, which `create` makes on first use. It must be plain data, since it moves with the job. */
  local<State>(capability: string, create: () => State): State {
    this.#locals ??= new Map();
    if (!this.#locals.has(capability)) this.#locals.set(capability, create());
    return this.#locals.get(capability) as State;
  }

  /** Capped for each job, in lines and in size. */
  log(record: LogRecord): void {
    const capped = capLog(record, this.#logged);
    if (capped) this.#host.send({ kind: "log", job: this.id, record: capped });
  }

  /** Sends a checked question to its capability's handler, and gives its number. The body is no longer the caller's. */
  ask(capability: string, { value, body, call, service }: Checked, pending?: Pending<unknown>): number {
    const question = ++this.#questionsAsked;
    const bytes = QUESTION_BYTES + bytesIn(value) + bytesIn(body);
    this.#open.set(question, { pending, bytes });
    this.#openBytes += bytes;
    const after = this.#lastAnswered;
    const message: QuestionMessage = { kind: "question", job: this.id, question, after, capability, value, body };
    if (this.#openBytes > this.guest.memoryLimitBytes) {
      const detail = "The calls in progress hold more than the memory limit.";
      this.budget.stop({ code: guestErrorCode(this.guest.kind), detail, limit: "memory" });
    } else if (call) this.directCalls.push([message, call]);
    else if (!service || !this.#host.askService(message, service)) this.#host.send(message);
    return question;
  }

  /** Sends a checked message that needs no answer. Its capability must bound how many there are. */
  tell(capability: string, { value, body }: Checked): void {
    this.#host.send({ kind: "question", job: this.id, question: 0, after: 0, capability, value, body });
  }

  /** As `ask`, for a typed interface. The answer is set while the guest waits, and is not among `answers`. */
  askPending<Value>(capability: string, message: Checked): Pending<Value> {
    const pending: Pending<Value> = { id: this.#questionsAsked + 1, answer: undefined };
    this.ask(capability, message, pending);
    return pending;
  }

  /**
   * Has the job woken at `time`, while it is suspended. The timer runs on the HTTP thread, so that the job can move.
   * Waking early does no harm, so an earlier sleep is kept.
   */
  wakeAt(time: number): void {
    const isWanted = time < Number.POSITIVE_INFINITY;
    if (this.#sleep && isWanted && this.#sleep.endsAt <= time + 1) return;
    if (this.#sleep) this.withdraw(this.#sleep.question);
    this.#sleep = undefined;
    if (!isWanted) return;
    const value: TimerQuestion = { verb: "sleep", ms: Math.min(Math.ceil(time - now()), MAX_TIMER_MS) };
    const sleep = { value, body: NO_BYTES };
    const question = this.guest.kind === "script" ? this.ask("timers", sleep) : this.askPending("timers", sleep).id;
    this.#sleep = { question, endsAt: time };
  }

  /** Cancels the work for a question. No answer follows. */
  withdraw(question: number): void {
    // A script that has moved may have asked it on another thread.
    if (this.#close(question) || this.guest.kind === "script")
      this.#host.send({ kind: "withdraw", job: this.id, question });
  }

  takeAnswer(): AnswerMessage | undefined {
    const next = this.answers.shift();
    if (next) this.#lastAnswered = next.question;
    return next;
  }

  /**
   * Sends what is buffered, then blocks the thread until something arrives for this job or the clock reaches `until`.
   * Waiting is not CPU time. Returns `budget.check()`.
   */
  wait(until = Number.POSITIVE_INFINITY): boolean {
    if (this.budget.fault) return false;
    this.budget.pause();
    this.flush();
    this.#host.block(Math.min(until, this.deadline));
    this.hasNews = false;
    this.hasWaited = true;
    this.budget.resume();
    return this.budget.check();
  }

  /** The reading end of a body that arrives from the HTTP thread. Asking twice gives the same reader. */
  reader({ pipe }: PipeRef): PipeReader {
    const known = this.#pipes.get(pipe);
    if (known instanceof Reader) return known;
    const reader = new Reader(this.id, pipe, this.#host.send);
    this.#pipes.set(pipe, reader);
    return reader;
  }

  /** A body to send: pass the writer to `respond`, or its `ref` to `ask`. */
  writer(): PipeWriter {
    const writer = new PipeWriter(this.id, this.#nextPipe, this.#host.send);
    this.#pipes.set(this.#nextPipe, writer);
    this.#nextPipe += 2;
    return writer;
  }

  /**
   * Sets the response. It leaves when the guest waits, outlasts its time slice, fills the writer or finishes, so a
   * small response that is complete by then crosses in one message.
   */
  respond(response: GuestResponse<Uint8Array | PipeWriter>): void {
    this.#response = response;
  }

  /** Sends the response of a guest on the channel that has more to do. */
  respondEarly({ body, ...head }: GuestResponse<WireBody>): void {
    if (this.#hasResponded) return;
    this.#hasResponded = true;
    const response = { ...head, body: body instanceof Uint8Array ? ownBytes(body) : body };
    this.goOn();
    this.#host.send({ kind: "response", job: this.id, response });
  }

  /** Keeps the job from being stopped when its caller goes. A run has none, and must stop when it is cancelled. */
  goOn(): void {
    if (!this.#goesOn && this.type === "request") this.#host.send({ kind: "goesOn", job: this.id });
    this.#goesOn = true;
  }

  /** Sets how the job ends. After `respondEarly`, the outcome may be undefined. Only the first call counts. */
  settle(outcome: GuestResponse<Uint8Array> | Fault | undefined): void {
    if (this.isSettled) return;
    this.isSettled = true;
    if (outcome && isFault(outcome)) this.#failure = outcome;
    else this.#response = outcome;
  }

  /** Makes ordinary questions of the calls that this thread has not begun. */
  releaseDirectCalls(): void {
    if (this.directCalls.length > 0) for (const [question] of this.directCalls.splice(0)) this.#host.send(question);
  }

  /** Hands the thread the response, and what has been written. */
  sendBuffered(): void {
    if (this.#response) {
      const { status, headers, body } = this.#response;
      const response = this.#takeWholeResponse() ?? { status, headers, body: (body as PipeWriter).ref };
      this.#response = undefined;
      this.#host.send({ kind: "response", job: this.id, response });
    }
    for (const pipe of this.#pipes.values()) if (pipe instanceof PipeWriter) pipe.flush();
  }

  /** The same, and sends it now. */
  flush(): void {
    this.sendBuffered();
    this.#host.post();
  }

  /**
   * Ends the job, once, and closes its pipes. A fault replaces a response that has not left; a body that has begun to
   * leave and has not ended is cut.
   */
  finish(fault = this.#failure): void {
    if (this.finished) return;
    this.finished = true;
    if (fault) this.#response = undefined;
    this.outcome = fault ? blameInput(this, fault) : this.#takeWholeResponse();
    this.releaseDirectCalls();
    this.sendBuffered();
  }

  receive(message: JobMessage): void {
    this.hasNews = true;
    if (message.kind === "cancel") this.budget.stop(CANCELLED);
    else if (message.kind !== "answer") this.#pipes.get(message.pipe)?.receive(message);
    else {
      if (message.question === this.#sleep?.question) this.#sleep = undefined;
      const open = this.#close(message.question);
      if (open?.pending) open.pending.answer = message.answer;
      // A script that has moved gets answers to what it asked on another thread.
      else if (open || this.guest.kind === "script") this.answers.push(message);
    }
  }

  /** Everything that another thread needs to go on with this job. */
  toMoved(state: unknown): MovedJob {
    const { budget, callsMade, relayable } = this;
    const { cpuUsedMs, allowanceUsedMs } = budget;
    const [questionsAsked, logged, locals] = [this.#questionsAsked, this.#logged, this.#locals];
    return { state, cpuUsedMs, allowanceUsedMs, locals, questionsAsked, callsMade, logged, relayable };
  }

  #close(question: number): { pending?: Pending<unknown> } | undefined {
    const open = this.#open.get(question);
    this.#open.delete(question);
    this.#openBytes -= open?.bytes ?? 0;
    return open;
  }

  #takeWholeResponse(): GuestResponse<Uint8Array> | undefined {
    if (!this.#response) return undefined;
    const { status, headers, body } = this.#response;
    const bytes = body instanceof Uint8Array ? body : body.takeWhole();
    if (!bytes) return undefined;
    this.#response = undefined;
    return { status, headers, body: bytes };
  }
}
