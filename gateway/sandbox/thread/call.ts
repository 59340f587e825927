import type { LogRecord } from "../../../sdk/capabilities/log.ts";
import type { Caller } from "../../../sdk/http/caller.ts";
import { ownBytes } from "../../core/bytes.ts";
import { CANCELLED, type Fault, guestErrorCode } from "../../core/fault.ts";
import type {
  Answer,
  FromThread,
  Guest,
  GuestRequest,
  GuestResponse,
  Job,
  JobMessage,
  MovedCall,
  Operation,
  PipeRef,
  Question,
} from "../protocol.ts";
import type { Call, Pending, PipeReader, PipeWriter } from "../runtime.ts";
import { CallBudget } from "./budget.ts";
import { capLog } from "./log-cap.ts";
import { Reader, Writer } from "./pipes.ts";

/** The thread, as a call sees it. */
export interface CallHost {
  send(message: FromThread): void;
  post(): void;
  interrupt(time: number, runningMs: number): void;
  /** Blocks until the running call has news, or until the clock reaches `until`. */
  block(until: number): void;
}

/** What an open question costs the host beyond its body. */
const QUESTION_BYTES = 1024;

/** One job on its thread: the `Call` that its runtime uses, and the state that the thread keeps about it. */
export class JobCall implements Call {
  readonly job: Job;
  readonly guest: Guest;
  readonly budget: CallBudget;
  /** Something has arrived since the last `wait`. */
  hasNews = false;
  hasWaited = false;
  finished = false;
  /** The question whose answer was last delivered to a suspended guest. */
  lastAnswered = 0;
  /** Answers that the runtime has not seen. */
  readonly answers: { question: number; answer: Answer }[] = [];

  readonly #host: CallHost;
  readonly #logged: MovedCall["logged"];
  readonly #open = new Map<number, { pending: { answer: unknown }; bytes: number }>();
  readonly #pipes = new Map<number, Reader | Writer>();
  #questionsAsked: number;
  #openBytes = 0;
  #nextPipe = 1;
  #response: GuestResponse<Uint8Array | PipeWriter> | undefined;
  #outcome: GuestResponse<Uint8Array> | Fault | undefined;

  constructor(job: Job, guest: Guest, host: CallHost) {
    this.job = job;
    this.guest = guest;
    this.#host = host;
    this.budget = new CallBudget(job, host.interrupt);
    this.#logged = job.moved?.logged ?? { lines: 0, chars: 0 };
    this.#questionsAsked = job.moved?.questionsAsked ?? 0;
  }

  get request(): GuestRequest | null {
    return this.job.request;
  }

  get caller(): Caller {
    return this.job.caller;
  }

  /** What `done` reports, once the call has finished. */
  get outcome(): GuestResponse<Uint8Array> | Fault | undefined {
    return this.#outcome;
  }

  log(record: LogRecord): void {
    const capped = capLog(record, this.#logged);
    if (capped) this.#host.send({ kind: "log", job: this.job.id, record: capped });
  }

  ask<Name extends Operation>(operation: Name, payload: Question<Name>): Pending<Answer<Name>> {
    const job = this.job.id;
    const question = ++this.#questionsAsked;
    const withdraw = (): void => {
      if (this.#close(question)) this.#host.send({ kind: "withdraw", job, question });
    };
    const pending = { id: question, answer: undefined, withdraw };
    const bytes = QUESTION_BYTES + bytesIn(payload);
    this.#open.set(question, { pending, bytes });
    this.#openBytes += bytes;
    if (this.#openBytes <= this.guest.memoryLimitBytes) {
      this.#host.send({ kind: "question", job, question, after: this.lastAnswered, operation, payload });
    } else {
      const detail = "The calls in progress hold more than the memory limit.";
      this.budget.stop({ code: guestErrorCode(this.guest.kind), detail, limit: "memory" });
    }
    return pending;
  }

  wait(until = Number.POSITIVE_INFINITY): boolean {
    if (this.budget.fault) return false;
    this.budget.pause();
    this.flush();
    this.#host.block(Math.min(until, this.job.deadline));
    this.hasNews = false;
    this.hasWaited = true;
    this.answers.length = 0;
    this.budget.resume();
    return this.budget.check();
  }

  reader({ pipe }: PipeRef): PipeReader {
    const known = this.#pipes.get(pipe);
    if (known instanceof Reader) return known;
    const reader = new Reader(this.job.id, pipe, this.#host.send);
    this.#pipes.set(pipe, reader);
    return reader;
  }

  writer(): PipeWriter {
    const writer = new Writer(this.job.id, this.#nextPipe, this.#host.send);
    this.#pipes.set(this.#nextPipe, writer);
    this.#nextPipe += 2;
    return writer;
  }

  respond(response: GuestResponse<Uint8Array | PipeWriter>): void {
    this.#response = response;
  }

  flush(): void {
    this.#sendBuffered();
    this.#host.post();
  }

  finish(fault?: Fault): void {
    if (this.finished) return;
    this.finished = true;
    const whole = fault ? undefined : this.#takeWholeResponse();
    if (fault) this.#response = undefined;
    this.#outcome = fault ?? whole;
    this.#sendBuffered();
  }

  receive(message: JobMessage): void {
    this.hasNews = true;
    if (message.kind === "cancel") this.budget.stop(CANCELLED);
    else if (message.kind !== "answer") this.#pipes.get(message.pipe)?.receive(message);
    else {
      const pending = this.#close(message.question);
      if (pending) pending.answer = message.answer;
      this.answers.push(message);
    }
  }

  /** Everything that another thread needs to go on with this call. */
  toMoved(state: unknown): MovedCall {
    return { state, cpuUsedMs: this.budget.cpuUsedMs, questionsAsked: this.#questionsAsked, logged: this.#logged };
  }

  #close(question: number): { answer: unknown } | undefined {
    const open = this.#open.get(question);
    this.#open.delete(question);
    this.#openBytes -= open?.bytes ?? 0;
    return open?.pending;
  }

  #takeWholeResponse(): GuestResponse<Uint8Array> | undefined {
    if (!this.#response) return undefined;
    const { status, headers, body } = this.#response;
    const bytes = body instanceof Uint8Array ? ownBytes(body) : (body as Writer).takeWhole();
    if (!bytes) return undefined;
    this.#response = undefined;
    return { status, headers, body: bytes };
  }

  #sendBuffered(): void {
    if (this.#response) {
      const { status, headers, body } = this.#response;
      const response = this.#takeWholeResponse() ?? { status, headers, body: (body as Writer).ref };
      this.#response = undefined;
      this.#host.send({ kind: "response", job: this.job.id, response });
    }
    for (const pipe of this.#pipes.values()) if (pipe instanceof Writer) pipe.flush();
  }
}

/** The size of the strings and bytes in plain data. */
function bytesIn(value: unknown): number {
  if (typeof value === "string") return value.length;
  if (value instanceof Uint8Array) return value.buffer.byteLength;
  if (typeof value !== "object" || value === null) return 0;
  let bytes = 0;
  for (const member of Object.values(value)) bytes += bytesIn(member);
  return bytes;
}
