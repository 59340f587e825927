import type { LogRecord } from "../../../sdk/capabilities/log.ts";
import type { Caller } from "../../../sdk/http/caller.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import type { HostBody } from "../../core/body.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import type { Answer, Guest, JobEvent } from "../protocol.ts";
import type { JobPipes } from "./pipes.ts";

/** A guest's question on the HTTP thread. */
export interface Question<Value = unknown, Body = HostBody> extends Message<Value, Body> {
  capability: string;
  id: number;
  /** The question whose answer the guest was acting on when it asked; 0 for none. */
  after: number;
  /** Fires when the guest withdraws the question or its job ends. */
  cancellation: Cancellation;
  pipes: JobPipes;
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
  /** The limit under which it has its place. */
  limit?: { readonly isCrowded: boolean };
  cancellation: Cancellation;
  /** A rejection is a bug in the gateway, and ends the job. */
  answer(question: Question): Promise<Answer<unknown, HostBody>>;
  log(record: LogRecord): void;
  /** The guest has stopped running. After a streamed or early response, that is later than its answer. */
  ended(cpuMs: number): void;
}
