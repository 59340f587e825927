import { andThen } from "../schema/eventually.ts";
import { type Emission, encodeEmission } from "../script/emit.ts";
import type { Transaction } from "../services/types.ts";
import type { Responder } from "./middleware.ts";

/** An event from inside a transaction is checked before the commit, and stored after it. */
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

/** Emits `events` with the body of each response of `inner` that is not an error. */
export function triggering(events: readonly string[], inner: Responder): Responder {
  if (!Array.isArray(events) || !events.every((event) => typeof event === "string")) {
    throw new TypeError('"triggers" must be an array of the names of events');
  }
  return (req, ctx) =>
    andThen(inner(req, ctx), async (response) => {
      const payload = response.body instanceof Uint8Array ? null : response.body;
      if (response.status < 400) for (const event of new Set(events)) await ctx.emit(event, payload);
      return response;
    });
}
