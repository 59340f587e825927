import { andThen } from "../runtime/eventually.ts";
import type { Responder } from "./middleware.ts";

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
