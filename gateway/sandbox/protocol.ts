/** Everything that crosses between the HTTP thread and a sandbox thread. All of it is plain data. */

import type { MessagePort } from "node:worker_threads";
import type { LogRecord } from "../../sdk/capabilities/log.ts";
import type { Closure } from "../../sdk/capabilities/sockets.ts";
import type { ServiceKind } from "../../sdk/data/service.ts";
import type { Caller } from "../../sdk/http/caller.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { RequestHead } from "../../sdk/http/wire.ts";
import type { PlainContract } from "../../sdk/routing/schema/plain.ts";
import type { GuestFault, Message } from "../../sdk/runtime/channel.ts";
import type { Fault } from "../core/fault.ts";
import type { GuestRequest, GuestResponse, TransferError } from "../core/http.ts";
import type { Slots } from "../core/slots.ts";
import type { TraceContext } from "../telemetry/trace-context.ts";
import type { Term } from "./term.ts";

/** A body that follows in `chunk` messages. Ids are unique within a job: odd from the thread, even towards it. */
export interface PipeRef {
  pipe: number;
  /** Set if it follows in questions of the capability `streams` instead, which can come from any thread. */
  written?: { lengthBytes: number | undefined };
}

export type WireBody = Uint8Array | PipeRef;

/** What only some requests from HTTP clients have. */
export interface Arrival {
  isSecure?: boolean;
  /** The placeholders of the gateway's route that it came by. */
  params?: Record<string, string> | undefined;
}

export interface RequestEvent<Body = WireBody> extends GuestRequest<Body> {
  arrival?: Arrival | undefined;
  type: "request";
}

/** An attempt at a background run. The method, path and headers are its schedule's, or the defaults. */
export interface RunEvent extends RequestHead {
  type: "run";
  id: string;
  attempt: number;
  event: string | null;
  schedule: string | null;
  /** JSON, or "" for none. */
  input: string;
}

/** A message from a socket's client, which is the body, or else the end of that connection. The method says which. */
export interface SocketEvent extends GuestRequest<Uint8Array> {
  type: "socket";
  id: string;
  /** As JSON. */
  state: string;
  isBinary?: boolean;
  closed?: Closure | undefined;
}

/** What a job is for. `describe` only starts the guest up, and it responds with what it declares about itself. */
export type JobEvent<Body = WireBody> = RequestEvent<Body> | RunEvent | SocketEvent | { type: "describe" };

/** Whether a caller is waiting for it, as for nearly all jobs. */
export function isAwaited<Body>(event: JobEvent<Body>): event is RequestEvent<Body> | SocketEvent {
  return event.type === "request" || event.type === "socket";
}

/** One version of a module or script, sent to a thread once, ahead of its first job there. */
export interface Guest<Code = unknown> {
  id: number;
  kind: "module" | "script";
  name: string;
  /** The tenant that it belongs to; null for the platform's own. */
  tenant: string | null;
  code: Code;
  memoryLimitBytes: number;
  isolation: "request" | "shared";
  env: Record<string, string>;
  secrets: Record<string, string>;
  /** Those that it was granted. */
  services: { name: string; kind: ServiceKind; isEmbedded: boolean }[];
  /** The largest body that is parsed as JSON. */
  maxJsonBytes: number;
  /** The largest body that the guest may hand over in one piece. */
  maxBodyBytes: number;
  /** The largest message that it may send to a socket or a channel. */
  maxMessageBytes: number;
  timezone: string;
  /** The CPU time that slow cryptography may take beyond the guest's limit. */
  cryptoAllowanceMs: number;
}

export interface Job {
  /** Unique in the process. Negative for one that a thread began by itself. */
  id: number;
  guest: number;
  event: JobEvent;
  caller: Caller;
  cpuLimitMs: number;
  /** On the clock of `now()`. */
  deadline: number;
  /** Set if its calls may be direct, and there is a trace context to pass on to them. */
  trace?: TraceContext;
  /** Whether it may use its guest's permits. */
  callsDirectly?: boolean;
  /** Set on a suspended job that moves to another thread. */
  moved?: MovedJob;
}

export interface MovedJob {
  /** From `Suspended.pack`. */
  state: unknown;
  cpuUsedMs: number;
  allowanceUsedMs: number;
  locals: Map<string, unknown> | undefined;
  questionsAsked: number;
  callsMade: number;
  logged: { lines: number; chars: number };
  relayable: Map<number, Fault> | undefined;
}

/** Lets a script's thread run one of the script's callees by itself: see thread/direct-call.ts. */
export interface Permit {
  id: number;
  /** As `host.call` takes it. */
  name: string;
  guest: number;
  term: Term;
  /** Those of the callee's concurrency limit. */
  slots: Slots;
  scopes: string[];
  cpuLimitMs: number;
  timeoutMs: number;
  /** The caller's limit. */
  maxCalls: number;
  /** Whether spans are exported, so that the callee must be told of one of its own. */
  needsSpanId: boolean;
  /** Set if the callee is a tenant's hook. The one cell of `freshUntil` says how long this gateway knows tenants to be unchanged. */
  hook?: { contract: PlainContract; freshUntil: Float64Array };
}

/** A call that a script's thread has begun by itself. It has a slot. */
export interface DirectStart {
  permit: number;
  startedAt: number;
  spanId: string | undefined;
}

/** A direct call that ended well, and has returned its slot. */
export interface CalledMessage extends DirectStart {
  kind: "called";
  job: number;
  question: number;
  after: number;
  method: string;
  path: string;
  status: number;
  endedAt: number;
  cpuMs: number;
  logs: LogRecord[] | undefined;
}

/** A direct call that is from now on an ordinary job on that same thread. */
export interface Promotion extends DirectStart {
  job: number;
  deadline: number;
}

/** A question that went straight to the services' thread has had its answer, or its job has ended. */
export interface ServedMessage {
  kind: "served";
  job: number;
  question: number;
  after: number;
  name: string;
  code: string | undefined;
  startedAt: number;
  endedAt: number;
}

/** What a sandbox thread sends the services' thread, in batches. An answer follows a cancellation too. */
export type ServiceRequest =
  | {
      type: "ask";
      id: number;
      service: string;
      method: string;
      /** The method's arguments, packed. */
      body: Uint8Array;
      /** The id of the job that asks, or 0 for the gateway. */
      session: number;
      /** Whose key space it is; null for the platform's. */
      tenant: string | null;
      /** The tenant whose request it is, and so whose share of the connections it uses. */
      callingTenant?: string | null;
      /** When to cancel it, in case its job has moved or its thread is lost. */
      deadline?: number;
    }
  | { type: "cancel"; id: number };

/** A job has waited this much longer for a service's connection. */
export type ServiceWait = [job: number, ms: number, isStillWaiting: boolean];

/** The body is the method's result, packed. */
export type ServiceAnswer = Message<null, Uint8Array> | GuestFault;

export interface ServiceReply {
  type: "answer";
  id: number;
  answer: ServiceAnswer;
}

/** What a capability's handler gives. `isMovable` lets the body change threads without a copy. */
export type Answer<Value = unknown, Body = WireBody> = (Message<Value, Body> & { isMovable?: true }) | GuestFault;

/**
 * A guest's question, once it has been checked. One with the number 0 gets no answer. `after` is the question whose answer
 * the guest was acting on, or 0.
 */
export interface QuestionMessage extends Message<unknown, WireBody> {
  kind: "question";
  job: number;
  question: number;
  after: number;
  capability: string;
  promotion?: Promotion;
}

export interface AnswerMessage {
  kind: "answer";
  job: number;
  question: number;
  capability: string;
  answer: Answer;
}

export type PipeMessage = { job: number; pipe: number } & (
  | { kind: "chunk"; bytes: Uint8Array }
  | { kind: "end"; trailers?: HeaderList }
  /** The writer gave up: the body is incomplete. */
  | { kind: "abort"; error: TransferError }
  /** The reader took this many bytes, so as many more may be sent. */
  | { kind: "credit"; bytes: number }
  /** The reader wants no more. */
  | { kind: "close" }
);

/** About one job, and so passed on to wherever that job is now. */
export type JobMessage = AnswerMessage | { kind: "cancel"; job: number } | PipeMessage;

export type ToThread =
  | { kind: "load"; guest: Guest }
  | { kind: "unload"; guest: number }
  /** For the jobs of this guest that start from now on. */
  | { kind: "permits"; guest: number; permits: Permit[] }
  /** The way to the services' thread, or none while that is being replaced. */
  | { kind: "services"; port: MessagePort | undefined }
  | { kind: "start"; job: Job }
  | JobMessage;

/** What a job that keeps its thread is doing there. */
export type Hold = "computing" | "waiting";

export type FromThread =
  | { kind: "ready" }
  /** A job has outlasted its time slice: the thread takes no others until `released`. */
  | { kind: "held"; job: number; by: Hold }
  | { kind: "released" }
  /** A job that the thread did not start, or a suspended one that it packed up, to be placed again. */
  | { kind: "returned"; job: number; moved?: MovedJob; body?: Uint8Array }
  /** A message that arrived after its job had been returned. */
  | { kind: "bounced"; message: JobMessage }
  /** The job waits without using the thread. */
  | { kind: "suspended"; job: number; busyMs: number; memoryBytes: number }
  | QuestionMessage
  | CalledMessage
  | ServedMessage
  /** The guest no longer wants the answer. */
  | { kind: "withdraw"; job: number; question: number }
  | { kind: "log"; job: number; record: LogRecord }
  /** A response sent while the guest still runs. */
  | { kind: "response"; job: number; response: GuestResponse<WireBody> }
  /** The guest is not to be stopped when its caller goes. */
  | { kind: "goesOn"; job: number }
  /** `outcome` is absent when a `response` went before and nothing failed since. */
  | {
      kind: "done";
      job: number;
      outcome?: GuestResponse<Uint8Array> | Fault;
      cpuMs: number;
      busyMs: number;
      waited: boolean;
      /** How long it was ready to run, and the thread or the core was busy with others. */
      waitedMs: number;
    }
  | PipeMessage;

export interface ThreadData<RuntimeData = unknown> {
  /** Counts the batches sent to the thread, so that it can wait for one without its event loop. */
  batchCount: Int32Array;
  /** The id of the permit under which it has a slot that the HTTP thread has not heard of, or 0. */
  permitInUse: Int32Array;
  /** How many of its questions the services' thread has yet to answer. */
  openQuestions: Int32Array;
  runtime: RuntimeData;
}

/** How much of a body may be on its way at once, in each pipe. */
export const PIPE_WINDOW_BYTES = 1024 * 1024;
