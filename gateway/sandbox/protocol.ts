/** Everything that crosses between the HTTP thread and a sandbox thread. All of it is plain data. */

import type { Emission } from "../../sdk/capabilities/events.ts";
import type { LogRecord } from "../../sdk/capabilities/log.ts";
import type { StepAnswer, StepQuestion } from "../../sdk/capabilities/steps.ts";
import type { Caller } from "../../sdk/http/caller.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { EmitPhase } from "../../sdk/routing/events.ts";
import type { ServiceAnswer, ServiceQuestion } from "../capabilities/services/messages.ts";
import type * as http from "../core/body.ts";
import type { Fault } from "../core/fault.ts";
import type { TransferError } from "../core/transfer.ts";

/** A body that follows in `chunk` messages. Ids are unique within a job: odd from the thread, even towards it. */
export interface PipeRef {
  pipe: number;
}

/** A view crosses with its whole buffer, so bytes must own theirs: see `ownBytes`. */
export type WireBody = Uint8Array | PipeRef;

export type GuestRequest<Body = WireBody> = http.GuestRequest<Body>;
export type GuestResponse<Body = WireBody> = http.GuestResponse<Body>;

/** One version of a module or script, sent to a thread once, ahead of its first job there. */
export interface Guest<Code = unknown> {
  id: number;
  kind: "module" | "script";
  name: string;
  /** The tenant that it belongs to; null for the platform's own. */
  tenant: string | null;
  code: Code;
  memoryLimitBytes: number;
  /** For all the waiting calls of its tenant together. Those that run are bounded by the tenant's share of threads. */
  totalMemoryBytes?: number;
  isolation: "request" | "shared";
  env: Record<string, string>;
  secrets: Record<string, string>;
  /** The largest body that a script has parsed as JSON. */
  maxJsonBytes: number;
  /** The largest body that the guest may hand over in one piece. */
  maxBodyBytes: number;
}

export interface Job {
  id: number;
  guest: number;
  /** Null asks the guest only to start up and describe itself, which proves a new version before it goes live. */
  request: GuestRequest | null;
  caller: Caller;
  cpuLimitMs: number;
  /** On the clock of `now()`. */
  deadline: number;
  /** Set on a suspended call that moves to another thread. */
  moved?: MovedCall;
}

export interface MovedCall {
  /** From `Suspended.pack`. */
  state: unknown;
  cpuUsedMs: number;
  questionsAsked: number;
  logged: { lines: number; chars: number };
}

export interface OutboundRequest {
  method: string;
  url: string;
  headers: HeaderList;
  body: WireBody;
  connectTimeoutMs?: number;
  firstByteTimeoutMs?: number;
  betweenBytesTimeoutMs?: number;
}

/** What a guest can ask of the HTTP thread. */
export interface Operations {
  /** A script's `host.call`. */
  call: {
    question: { module: string; request: GuestRequest<Uint8Array>; timeoutMs?: number };
    answer: GuestResponse<Uint8Array> | Fault;
  };
  /** A script's timer, kept off its thread so that the script can move. */
  sleep: { question: { ms: number }; answer: null };
  /** `host.emit` and `ctx.emit`. */
  emit: { question: Emission & { phase?: EmitPhase }; answer: object | Fault };
  /** A script's `host.step`. */
  step: { question: StepQuestion; answer: StepAnswer | Fault };
  /** Outbound HTTP. */
  fetch: { question: OutboundRequest; answer: GuestResponse | TransferError };
  /** A database, a cache or a store. */
  service: { question: ServiceQuestion; answer: ServiceAnswer };
}

export type Operation = keyof Operations;
export type Question<Name extends Operation> = Operations[Name]["question"];
export type Answer<Name extends Operation = Operation> = Operations[Name]["answer"];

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
export type JobMessage =
  { kind: "answer"; job: number; question: number; answer: Answer } | { kind: "cancel"; job: number } | PipeMessage;

export type ToThread =
  { kind: "load"; guest: Guest } | { kind: "unload"; guest: number } | { kind: "start"; job: Job } | JobMessage;

/** What a job that keeps its thread is doing there. */
export type Hold = "computing" | "waiting";

export type FromThread =
  | { kind: "ready" }
  /** A job has outlasted its time slice: the thread takes no others until `released`. */
  | { kind: "held"; job: number; by: Hold }
  | { kind: "released" }
  /** A job that the thread did not start, or a suspended one that it packed up, to be placed again. */
  | { kind: "returned"; job: number; moved?: MovedCall }
  /** A message that arrived after its job had been returned. */
  | { kind: "bounced"; message: JobMessage }
  /** The job waits without using the thread. */
  | { kind: "suspended"; job: number; busyMs: number; memoryBytes: number }
  | {
      kind: "question";
      job: number;
      question: number;
      after: number;
      operation: Operation;
      payload: Question<Operation>;
    }
  /** The guest no longer wants the answer. */
  | { kind: "withdraw"; job: number; question: number }
  | { kind: "log"; job: number; record: LogRecord }
  /** A response sent while the guest still runs. */
  | { kind: "response"; job: number; response: GuestResponse }
  /** `outcome` is absent when a `response` went before and nothing failed since. */
  | {
      kind: "done";
      job: number;
      outcome?: GuestResponse<Uint8Array> | Fault;
      cpuMs: number;
      busyMs: number;
      waited: boolean;
    }
  | PipeMessage;

export interface ThreadData<RuntimeData = unknown> {
  /** Counts the batches sent to the thread, so that it can wait for one without its event loop. */
  bell: Int32Array;
  runtime: RuntimeData;
}

/** How much of a body may be on its way at once, in each pipe. */
export const PIPE_WINDOW_BYTES = 1024 * 1024;
