/**
 * Batches as they cross between threads. Cloning costs far more for each object than for each string or number, so the
 * messages that every request needs are laid out flat, with a question's or answer's value as JSON. The others cross
 * as they are.
 */
import type { HeaderList } from "../../sdk/http/headers.ts";
import { asBuffer, NO_BYTES, ownBytes } from "../core/bytes.ts";
import type { GuestResponse } from "../core/http.ts";
import {
  type CalledMessage,
  type FromThread,
  isAwaited,
  type Job,
  type RequestEvent,
  type ServedMessage,
  type SocketEvent,
  type ToThread,
  type WireBody,
} from "./protocol.ts";

type Message = ToThread | FromThread;

/** A message, or one of the tags below followed by that kind's fields. */
export type Batch = unknown[];

const [START, ANSWER, QUESTION, SUSPENDED, DONE, CALLED, SERVED] = [0, 1, 2, 3, 4, 5, 6];

export function writeMessage(batch: Batch, message: Message): void {
  if (message.kind === "start" && isAwaited(message.job.event) && !message.job.moved) {
    const { id, guest, caller, cpuLimitMs, deadline, trace, callsDirectly, event } = message.job;
    batch.push(START, id, guest, caller.requestId, caller.clientIp, caller.user, caller.tenant, cpuLimitMs, deadline);
    batch.push(trace, callsDirectly, event.type === "socket");
    if (event.type === "socket") batch.push(event.id, event.state, event.isBinary, event.closed);
    else batch.push(event.arrival);
    batch.push(event.method, event.path);
    writeContent(batch, event.headers, event.body);
  } else if (message.kind === "answer" && "value" in message.answer) {
    const { value, body } = message.answer;
    batch.push(ANSWER, message.job, message.question, message.capability, JSON.stringify(value ?? null), toWire(body));
  } else if (message.kind === "question" && !message.promotion) {
    const { job, question, after, capability, value, body } = message;
    batch.push(QUESTION, job, question, after, capability, JSON.stringify(value ?? null), toWire(body));
  } else if (message.kind === "called") {
    const { job, question, after, permit, method, path, status, startedAt, endedAt, cpuMs, spanId, logs } = message;
    batch.push(CALLED, job, question, after, permit, method, path, status, startedAt, endedAt, cpuMs, spanId, logs);
  } else if (message.kind === "served") {
    const { job, question, after, name, code, startedAt, endedAt } = message;
    batch.push(SERVED, job, question, after, name, code, startedAt, endedAt);
  } else if (message.kind === "suspended") {
    batch.push(SUSPENDED, message.job, message.busyMs, message.memoryBytes);
  } else if (message.kind === "done" && message.outcome && "body" in message.outcome) {
    batch.push(
      DONE,
      message.job,
      message.cpuMs,
      message.busyMs,
      message.waited,
      message.waitedMs,
      message.outcome.status,
    );
    writeContent(batch, message.outcome.headers, message.outcome.body);
  } else batch.push(message);
}

export function readBatch<Read extends Message>(batch: Batch): Read[] {
  const reader = new BatchReader(batch);
  const messages: Message[] = [];
  while (!reader.done) messages.push(reader.message());
  return messages as Read[];
}

/** A string of this length crosses faster than a buffer, which each side must allocate and later sweep. */
const MAX_STRING_BODY_BYTES = 2048;

function toWire(body: WireBody): WireBody | string {
  if (!(body instanceof Uint8Array)) return body;
  if (body.length === 0) return "";
  return body.length <= MAX_STRING_BODY_BYTES ? asBuffer(body).toString("latin1") : ownBytes(body);
}

function writeContent(batch: Batch, headers: HeaderList, body: WireBody): void {
  batch.push(headers.length);
  for (const header of headers) batch.push(header[0], header[1]);
  batch.push(toWire(body));
}

/** The members of each literal here are in the order in which they were written. */
class BatchReader {
  readonly #batch: Batch;
  #at = 0;

  constructor(batch: Batch) {
    this.#batch = batch;
  }

  get done(): boolean {
    return this.#at === this.#batch.length;
  }

  message(): Message {
    const tag = this.#next<number | Message>();
    if (typeof tag !== "number") return tag;
    const job = this.#next<number>();
    switch (tag) {
      case START:
        return { kind: "start", job: this.#job(job) };
      case ANSWER:
        return {
          kind: "answer",
          job,
          question: this.#next(),
          capability: this.#next(),
          answer: { value: JSON.parse(this.#next()), body: this.#body() },
        };
      case QUESTION:
        return {
          kind: "question",
          job,
          question: this.#next(),
          after: this.#next(),
          capability: this.#next(),
          value: JSON.parse(this.#next()),
          body: this.#body(),
        };
      case CALLED:
        return this.#called(job);
      case SERVED:
        return this.#served(job);
      case SUSPENDED:
        return { kind: "suspended", job, busyMs: this.#next(), memoryBytes: this.#next() };
      default:
        return {
          kind: "done",
          job,
          cpuMs: this.#next(),
          busyMs: this.#next(),
          waited: this.#next(),
          waitedMs: this.#next(),
          outcome: this.#response(),
        };
    }
  }

  #job(id: number): Job {
    return {
      id,
      guest: this.#next(),
      caller: { requestId: this.#next(), clientIp: this.#next(), user: this.#next(), tenant: this.#next() },
      cpuLimitMs: this.#next(),
      deadline: this.#next(),
      trace: this.#next(),
      callsDirectly: this.#next(),
      event: this.#next<boolean>() ? this.#socketEvent() : this.#request(),
    };
  }

  #request(): RequestEvent {
    return {
      type: "request",
      arrival: this.#next(),
      method: this.#next(),
      path: this.#next(),
      headers: this.#headers(),
      body: this.#body(),
    };
  }

  #socketEvent(): SocketEvent {
    return {
      type: "socket",
      id: this.#next(),
      state: this.#next(),
      isBinary: this.#next(),
      closed: this.#next(),
      method: this.#next(),
      path: this.#next(),
      headers: this.#headers(),
      body: this.#body(),
    };
  }

  #called(job: number): CalledMessage {
    return {
      kind: "called",
      job,
      question: this.#next(),
      after: this.#next(),
      permit: this.#next(),
      method: this.#next(),
      path: this.#next(),
      status: this.#next(),
      startedAt: this.#next(),
      endedAt: this.#next(),
      cpuMs: this.#next(),
      spanId: this.#next(),
      logs: this.#next(),
    };
  }

  #served(job: number): ServedMessage {
    return {
      kind: "served",
      job,
      question: this.#next(),
      after: this.#next(),
      name: this.#next(),
      code: this.#next(),
      startedAt: this.#next(),
      endedAt: this.#next(),
    };
  }

  #response<Body>(): GuestResponse<Body> {
    return { status: this.#next(), headers: this.#headers(), body: this.#body() };
  }

  #headers(): HeaderList {
    const headers: HeaderList = [];
    for (let left = this.#next<number>(); left > 0; left--) headers.push([this.#next(), this.#next()]);
    return headers;
  }

  #body<Body>(): Body {
    const body = this.#next<Body | string>();
    if (typeof body !== "string") return body;
    return (body === "" ? NO_BYTES : Buffer.from(body, "latin1")) as Body;
  }

  #next<Value>(): Value {
    return this.#batch[this.#at++] as Value;
  }
}
