import type { LogRecord } from "../../../sdk/capabilities/log.ts";
import type { Caller } from "../../../sdk/http/caller.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { freeBody, isLargeBody } from "../../core/bytes.ts";
import { Cancellation } from "../../core/cancellation.ts";
import type { Contention } from "../../core/contention.ts";
import { CANCELLED, type Fault, guestErrorCode, isFault, overloaded } from "../../core/fault.ts";
import type { BodyStream, GuestResponse, HostBody } from "../../core/http.ts";
import type { TraceContext } from "../../telemetry/trace-context.ts";
import type {
  Answer,
  CalledMessage,
  FromThread,
  Guest,
  Job,
  JobEvent,
  JobMessage,
  PipeMessage,
  Promotion,
  QuestionMessage,
  ServedMessage,
  WireBody,
} from "../protocol.ts";
import type { Lane } from "./lane.ts";
import { JobPipes } from "./pipes.ts";
import type { HeldPermit, Thread } from "./thread.ts";

/** A guest's question on the HTTP thread. */
export interface Question<Value = unknown, Body = HostBody> extends Message<Value, Body> {
  capability: string;
  job: number;
  id: number;
  /** The question whose answer the guest was acting on when it asked; 0 for none. */
  after: number;
  /** Fires when the guest withdraws the question or its job ends. */
  cancellation: Cancellation;
  pipes: JobPipes;
  /** Set on a direct call that has been promoted. */
  promoted?: PromotedCall;
}

/** A direct call that has been promoted. `Pool.run` must be given it before the next message is heard. */
export interface PromotedCall extends Promotion {
  held: HeldPermit;
  thread: Thread;
}

/** A job as it is handed to a `Pool`. */
export interface JobSpec {
  guest: Guest;
  event: JobEvent<HostBody>;
  caller: Caller;
  /** Whose share of the threads it uses. Without one, each guest has its own. */
  party?: string | null;
  cpuLimitMs: number;
  /** How many threads the guest may use at once, if that is less than its share. */
  maxThreads?: number;
  deadline: number;
  /** Its tenant's bound on waiting scripts and on the bodies of open questions. Threads bound those that run. */
  totalMemoryBytes?: number;
  /** Whether its caller has cut its time short. */
  isCallersDeadline?: boolean;
  /** The limit under which it has its slot. */
  limit?: { readonly isCrowded: boolean };
  /** Takes the time that it waits for a thread, a core or a connection. */
  contention: Contention;
  cancellation: Cancellation;
  /** Set if it is already running, on a thread of this pool. */
  promoted?: PromotedCall;
  /** Set if its guest's calls may be direct. */
  direct?: {
    trace: TraceContext | undefined;
    permits(): readonly HeldPermit[] | undefined;
    called(held: HeldPermit, message: CalledMessage): void;
  };
  served(message: ServedMessage): void;
  /** A rejection is a bug in the gateway, and ends the job. */
  answer(question: Question): Promise<Answer<unknown, HostBody>>;
  log(record: LogRecord): void;
  /** The guest has stopped running. After a streamed or early response, that is later than its answer. */
  ended(cpuMs: number, isSimple: boolean): void;
}

export type Outcome = GuestResponse<HostBody> | Fault;

/** A job that grows by this much makes its lane heavy: its engine will be dropped, which pauses the thread. */
const HEAVY_BYTES = 4 * 2 ** 20;
/** A question's body up to this size is not counted: the number of open questions bounds those. */
const SMALL_BODY_BYTES = 1024;
/** The host keeps a call's body, and the callee may read it into its own memory. */
const BODY_COPIES = 2;

/** One job, as the HTTP thread keeps it from the queue to its end, on whichever threads it runs. */
export class PoolJob {
  readonly id: number;
  readonly spec: JobSpec;
  /** What its thread is sent. */
  readonly data: Job;
  readonly lane: Lane;
  readonly pipes: JobPipes;
  /** Undefined while it waits for one. */
  thread: Thread | undefined;
  queuedAt = 0;
  /** While it has no thread: up to when that wait has been counted. */
  waitCountedAt = 0;
  /** It has had to wait because its guest or its tenant was at a limit. */
  isHeldBack: boolean;
  /** When it was sent to the thread that began it. Cleared by its answer, or if it is not to count as a typical run. */
  startedAt: number | undefined;
  /** Its share of its thread's backlog, until the thread has run it. */
  expectedMs: number | undefined;
  /** When the thread was told to stop it. */
  stoppedAt: number | undefined;
  /** It has run in one turn, without waiting or asking for anything. */
  isSimple = true;
  /** It has more to do than to respond, so it is not stopped when its caller goes. */
  goesOn = false;

  #settle: ((outcome: Outcome) => void) | undefined;
  #responseStream: BodyStream | undefined;
  #questions: Map<number, Cancellation> | undefined;
  /** Messages that came while it was between threads. */
  #undelivered: JobMessage[] = [];
  /** The permits that were sent to its thread along with it. */
  #permits: readonly HeldPermit[] | undefined;
  #memoryBytes = 0;
  #ended = false;

  constructor(id: number, spec: JobSpec, lane: Lane, settle: (outcome: Outcome) => void) {
    this.id = id;
    this.spec = spec;
    this.lane = lane;
    this.isHeldBack = spec.contention.waitedMs > 0;
    this.#settle = settle;
    this.pipes = new JobPipes(id, (message: PipeMessage) => this.tell(message));
    const { guest, event, caller, cpuLimitMs, deadline, direct } = spec;
    const wireEvent = event.type === "request" ? { ...event, body: this.pipes.toGuest(event.body) } : event;
    const [trace, callsDirectly] = [direct?.trace, direct !== undefined];
    this.data = { id, guest: guest.id, event: wireEvent, caller, cpuLimitMs, deadline, trace, callsDirectly };
  }

  startOn(thread: Thread): void {
    this.thread = thread;
    this.#permits = this.spec.direct?.permits();
    thread.start(this.data, this.spec.guest, this.#permits);
    for (const message of this.#undelivered.splice(0)) thread.send(message);
  }

  /** Its thread has returned it, with what another needs. */
  takeBack({ moved, body }: Extract<FromThread, { kind: "returned" }>): void {
    const { data } = this;
    data.moved = moved ?? data.moved;
    if (body && data.event.type === "request") data.event.body = body;
  }

  /** Whether it can still be refused, because its guest has not begun. */
  get isUnstarted(): boolean {
    return !this.thread && !this.data.moved;
  }

  countWait(time: number): void {
    this.spec.contention.addWait(time - this.waitCountedAt);
    this.waitCountedAt = time;
  }

  findPermit(id: number): HeldPermit | undefined {
    return this.#permits?.find(({ permit }) => permit.id === id);
  }

  /** Counts what it holds while it waits. False if that grew, and its tenant now holds more than it may. */
  hold(memoryBytes: number): boolean {
    const growth = memoryBytes - this.#memoryBytes;
    this.#memoryBytes = memoryBytes;
    if (growth > HEAVY_BYTES) this.lane.markHeavy();
    // A module's memory is bounded by `max_concurrent`, as on a Node where it would hold a thread.
    if (this.spec.guest.kind === "module") return true;
    this.lane.memoryBytes += growth;
    return growth <= 0 || this.#hasRoomFor(0);
  }

  tell(message: JobMessage): void {
    if (this.#ended) return;
    if (this.thread) this.thread.send(message);
    else this.#undelivered.push(message);
  }

  /** The first outcome is the caller's answer. A later fault can only be logged. */
  answer(outcome: GuestResponse<WireBody> | Fault): void {
    if (this.#settle) {
      const given = isFault(outcome) ? outcome : { ...outcome, body: this.pipes.fromGuest(outcome.body) };
      if (this.goesOn && !isFault(given) && !(given.body instanceof Uint8Array)) this.#responseStream = given.body;
      this.#settle(given);
    } else if (isFault(outcome) && outcome.code !== "CANCELLED" && this.stoppedAt === undefined) {
      this.spec.log({ level: "error", message: `After responding: ${outcome.detail}`, stack: outcome.cause });
    }
    this.#settle = undefined;
  }

  /** Its caller has gone. A guest that is still writing hears of that, and cleans up. */
  dropResponse(): void {
    this.answer(CANCELLED);
    this.#responseStream?.destroy();
  }

  async ask({ job, question: id, after, capability, value, body, promotion }: QuestionMessage): Promise<void> {
    if (this.stoppedAt !== undefined && !promotion) return freeBody(body);
    const { pipes } = this;
    const cancellation = new Cancellation();
    if (id === 0) {
      await this.spec.answer({ capability, value, body: body as Uint8Array, job, id, after, cancellation, pipes });
      return;
    }
    this.#questions ??= new Map();
    this.#questions.set(id, cancellation);
    if (this.stoppedAt !== undefined) this.withdraw(id);
    const promoted =
      promotion && ({ ...promotion, held: this.findPermit(promotion.permit), thread: this.thread } as PromotedCall);
    const question = { capability, value, body: pipes.fromGuest(body), job, id, after, cancellation, pipes, promoted };
    const given = await (question.body instanceof Uint8Array && question.body.length > SMALL_BODY_BYTES && !promotion
      ? this.#answerHolding(question, BODY_COPIES * question.body.length)
      : this.spec.answer(question));
    if (this.#questions.delete(id)) {
      const answer = "code" in given ? given : { ...given, body: pipes.toGuest(given.body) };
      this.tell({ kind: "answer", job, question: id, capability, answer });
    } else if ("body" in given && !(given.body instanceof Uint8Array)) given.body.destroy();
  }

  withdraw(question: number): void {
    this.#questions?.get(question)?.cancel();
    this.#questions?.delete(question);
  }

  /** Cancels whatever the guest has asked for and not received. */
  withdrawAll(): void {
    for (const question of this.#questions?.keys() ?? []) this.withdraw(question);
  }

  end(cpuMs: number): void {
    const { kind } = this.spec.guest;
    if (this.#settle) this.answer({ code: guestErrorCode(kind), detail: `The ${kind} gave no response.` });
    this.#ended = true;
    this.hold(0);
    this.withdrawAll();
    this.pipes.sever(CUT_SHORT);
    // It is still here if the call was refused, or if the message that takes it to a thread has not left yet.
    const { event } = this.data;
    if (event.type === "request" && isLargeBody(event.body)) setImmediate(freeBody, event.body);
    this.spec.ended(cpuMs, this.isSimple);
  }

  /** A question's body counts against its tenant's memory until the answer. */
  async #answerHolding(question: Question, bytes: number): ReturnType<JobSpec["answer"]> {
    if (!this.#hasRoomFor(bytes)) {
      this.spec.contention.addRefusal();
      freeBody(question.body);
      return TENANT_MEMORY_FULL;
    }
    this.lane.memoryBytes += bytes;
    return this.spec.answer(question).finally(() => {
      this.lane.memoryBytes -= bytes;
    });
  }

  #hasRoomFor(bytes: number): boolean {
    return this.lane.memoryBytes + bytes <= (this.spec.totalMemoryBytes ?? Number.POSITIVE_INFINITY);
  }
}

export const TENANT_MEMORY_FULL = overloaded("The tenant's calls hold all the memory that they may.");

const CUT_SHORT = { errorCode: "HTTP-response-incomplete", message: "The guest ended before its body did" };
