import type { Cancellation } from "../core/cancellation.ts";
import type { Asking } from "../sandbox/pool/work.ts";
import type { Answer, Operation, Question } from "../sandbox/protocol.ts";
import type { CallSpans } from "./call-spans.ts";
import type { CallContext, Target, Version } from "./target.ts";

/** A call that has passed its guards. */
export interface Invocation {
  readonly target: Target;
  readonly version: Version;
  readonly context: CallContext;
  readonly deadline: number;
  readonly spans: CallSpans;
  /** Fires when the guest has stopped running, however that came about: the time to free what it left open. */
  readonly ended: Cancellation;
  /** How often it has used `host.call`. */
  calls: number;
  /** Its outbound requests whose responses have not ended. */
  openFetches: number;
}

/** Does one kind of thing that guests ask for. The question is the guest's, so nothing in it can be trusted. */
export type OperationHandler<Name extends Operation> = (
  question: Question<Name>,
  asking: Asking,
  invocation: Invocation,
) => Promise<Answer<Name>>;

export type OperationTable = { [Name in Operation]: OperationHandler<Name> };
