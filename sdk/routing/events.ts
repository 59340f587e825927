import { type Emission, encodeEmission } from "../capabilities/events.ts";
import type { Transaction } from "../data/types.ts";

/**
 * For an event from inside a transaction. Before the commit the gateway checks it, and makes it part of the transaction.
 * After the commit the module waits for its runs to be stored.
 */
export type EmitPhase = "before-commit" | "after-commit";

/** Throws an `EmitError`. */
export type SendEvent = (emission: Emission, phase?: EmitPhase) => void;

/** An event that would be refused is refused while the transaction can still be rolled back. */
export async function emit(
  send: SendEvent,
  tx: Transaction | undefined,
  event: string,
  payload: unknown,
): Promise<void> {
  const emission = encodeEmission(event, payload);
  send(emission, tx && "before-commit");
  tx?.afterCommit(() => send(emission, "after-commit"));
}
