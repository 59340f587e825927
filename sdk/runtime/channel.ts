/**
 * A guest's one way to the host. A capability's name, a JSON value and a body go out. An answer of the same shape, or
 * a fault, comes back, at once or later. QuickJS, a component and the test host each drive it with a `Send`.
 */
import { copyOf, type Payload } from "../http/body.ts";
import { type Eventually, isPending } from "./eventually.ts";

export interface Message<Value = unknown, Body = Payload> {
  value: Value;
  body: Body;
  /** Set on an answer whose body is still arriving. The capability `streams` reads it. */
  stream?: number;
}

/** Why the host did not do as asked. */
export interface GuestFault<Code extends string = string> {
  code: Code;
  detail: string;
  members?: Record<string, unknown>;
}

export type Answer<Value = unknown> = Message<Value> | GuestFault;

/** The answer that says only that the question was heard. */
export const DONE: Message = { value: null, body: "" };

/** The code for a message whose JSON is over the host's limit, whichever capability it was for. */
export const MESSAGE_TOO_LARGE = "MESSAGE_TOO_LARGE";

/** Starts the JSON of a whole answer. Any other JSON from the host is an answer's value, and the body comes beside it. */
export const WHOLE_ANSWER = "!";

/** Taken before the guest's code runs, so that one which replaces them can still answer. */
export const { parse, stringify } = JSON;

export function readAnswer(json: string, body: Payload): Answer {
  return json[0] === WHOLE_ANSWER ? parse(json.slice(1)) : { value: parse(json), body };
}

/** Gives the answer, or else the number of the question, under which the answer will be delivered. */
export type Send = (capability: string, value: unknown, body: Payload) => Answer | number;

/** A capability as its stub knows it: its name, and the error that its faults become. */
export interface Port {
  name: string;
  toError(fault: GuestFault): Error;
}

/** The guest's timers, while any is set. */
export interface PendingTimers {
  clear(): void;
}

/** Lets a capability take part in how a job ends. */
export interface JobHooks {
  /** No question is open. True if this has given the guest something to do. */
  idle(timers: PendingTimers | undefined): boolean;
  /** The handler has responded or thrown. For as long as this is true, the job goes on all the same. */
  holdsOutcome(hasFailed: boolean): boolean;
  /** The handler has thrown. The job fails when `fail` is called. */
  beforeFailing(thrown: unknown, fail: () => void): void;
}

/** What waits for a transaction's commit, ahead of the guest's own `afterCommit`. None of it throws. */
export type HeldForCommit = (() => unknown)[];

interface Waiter {
  port: Port;
  read(answer: never): unknown;
  resolve(result: never): void;
  reject(error: unknown): void;
}

export class Channel {
  hooks: JobHooks | undefined;
  /** Called before the handler, in a job that is an attempt at a run. */
  beforeRun: (() => void) | undefined;
  /** Counts the jobs that have ended in this guest. It grows only under `isolation = "shared"`. */
  job = 0;
  /** The number of the latest question that was not answered at once. */
  lastQuestion = 0;
  /** The guest's open transactions and savepoints, each as what waits for its commit. */
  transactions: HeldForCommit[] = [];
  readonly #send: Send;
  readonly #waiters = new Map<number, Waiter>();
  /** The questions of `askInOrder`. Only the first has been sent. */
  readonly #queue: { waiter: Waiter; message: Message }[] = [];
  readonly #questionOf = new WeakMap<object, number>();

  constructor(send: Send) {
    this.#send = send;
  }

  get isIdle(): boolean {
    return this.#waiters.size === 0;
  }

  /** Whether a question of `askInOrder` is open. */
  get isBlocked(): boolean {
    return this.#queue.length > 0;
  }

  /** For what the host answers at once, or never. */
  now<Value>(capability: string, value: unknown, body: Payload = ""): Answer<Value> {
    return this.#send(capability, value, body) as Answer<Value>;
  }

  /** Overlaps with other questions, and is cancelled when the job ends. What `encode` or `read` throws is a rejection. */
  ask<Value, Result>(port: Port, encode: () => Message, read: (answer: Message<Value>) => Result): Promise<Result> {
    return new Promise((resolve, reject) => this.#start({ port, read, resolve, reject }, encode()));
  }

  /**
   * As `ask`, but one at a time, with timers and the response held back meanwhile. So writes happen in the order of
   * the code, and none is lost for want of an `await`.
   */
  askInOrder<Value, Result>(
    port: Port,
    encode: () => Message,
    read: (answer: Message<Value>) => Result,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const waiter = { port, read, resolve, reject };
      const message = encode();
      // The caller may change its bytes while this waits.
      if (this.#queue.push({ waiter, message }) > 1) message.body = copyOf(message.body);
      else if (this.#start(waiter, message)) this.#advanceQueue();
    });
  }

  deliver(question: number, answer: Answer | Error): void {
    const waiter = this.#waiters.get(question);
    this.#waiters.delete(question);
    if (!waiter) return;
    this.#settle(waiter, answer, question);
    if (this.#queue.length > 0 && this.#queue[0]?.waiter === waiter) this.#advanceQueue();
  }

  /** The question whose fault became `thrown`, if there is one. */
  questionOf(thrown: unknown): number | undefined {
    return this.#questionOf.get(thrown as object);
  }

  /** State that is made when it is first needed in a job, and that no later job sees. */
  perJob<State>(create: () => State): () => State {
    let held: { job: number; state: State } | undefined;
    return () => {
      if (held?.job !== this.job) held = { job: this.job, state: create() };
      return held.state;
    };
  }

  /** Forgets what the job has left unfinished. The host has cancelled it. */
  endJob(): void {
    this.job++;
    this.hooks = undefined;
    this.#waiters.clear();
    this.#queue.length = 0;
    this.transactions = [];
  }

  /**
   * Drops the queue's first question, which has been answered, and sends the next ones until one has to wait. Thousands
   * in a row may be answered at once, so it must not recurse.
   */
  #advanceQueue(): void {
    this.#queue.shift();
    for (let next = this.#queue[0]; next && this.#start(next.waiter, next.message); next = this.#queue[0]) {
      this.#queue.shift();
    }
  }

  /** Sends a question. True if it was answered at once. */
  #start(waiter: Waiter, { value, body }: Message): boolean {
    const sent = this.#send(waiter.port.name, value, body);
    if (typeof sent !== "number") {
      this.#settle(waiter, sent, 0);
      return true;
    }
    this.lastQuestion = sent;
    this.#waiters.set(sent, waiter);
    return false;
  }

  #settle(waiter: Waiter, answer: Answer | Error, question: number): void {
    try {
      if (answer instanceof Error) throw answer;
      if (!("code" in answer)) waiter.resolve(waiter.read(answer as never) as never);
      else {
        const error = answer.code === MESSAGE_TOO_LARGE ? new RangeError(answer.detail) : waiter.port.toError(answer);
        this.#questionOf.set(error, question);
        waiter.reject(error);
      }
    } catch (thrown) {
      waiter.reject(thrown);
    }
  }
}

/** The `read` of a question whose answer says only that it was done. */
export function nothing(): void {}

/** A channel whose host is a function in this same realm, as in tests. What that throws reaches the caller unchanged. */
export function localChannel(answer: (capability: string, message: Message) => Eventually<Answer>): Channel {
  let asked = 0;
  const channel: Channel = new Channel((capability, value, body) => {
    // Bytes are copied, as they are between sandboxes.
    const answered = answer(capability, { value, body: copyOf(body) });
    if (!isPending(answered)) return answered;
    const question = ++asked;
    answered.then(
      (settled) => channel.deliver(question, settled),
      (thrown) => channel.deliver(question, thrown instanceof Error ? thrown : new Error(String(thrown))),
    );
    return question;
  });
  return channel;
}

/** What a capability is in `createTestHost`. */
export interface Fake<Members = object> {
  /** Stands in for the gateway, behind the real stub. */
  answer?(message: never): Eventually<Answer>;
  /** What the test can inspect afterwards, and members that take the place of the stub's. */
  members: Members;
  /** The handler under test has responded or thrown. The test hears of that once this has resolved. */
  ended?(hasFailed: boolean): Promise<void>;
}
