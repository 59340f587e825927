import type { LogRecord } from "../../../sdk/capabilities/log.ts";
import type { Caller } from "../../../sdk/http/caller.ts";
import type { HostBody } from "../../core/body.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import type { Answer, Guest, GuestRequest, Operation, Question } from "../protocol.ts";
import type { JobPipes } from "./pipes.ts";

/** What comes with each question of a guest. */
export interface Asking {
  question: number;
  /** The question whose answer the guest was acting on when it asked; 0 for none. */
  after: number;
  /** Fires when the guest withdraws the question or its job ends. */
  cancellation: Cancellation;
  pipes: JobPipes;
}

export interface Usage {
  cpuMs: number;
}

/** One call of one guest, as it is handed to a `Pool`. */
export interface Work {
  guest: Guest;
  request: GuestRequest<HostBody> | null;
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
  /** A rejection is a bug in the gateway, and ends the call. */
  answer<Name extends Operation>(operation: Name, question: Question<Name>, asking: Asking): Promise<Answer<Name>>;
  log(record: LogRecord): void;
  /** The guest has stopped running. After a streamed or early response, that is later than its answer. */
  ended(usage: Usage): void;
}
