import type { TimerQuestion } from "../../../sdk/capabilities/timers.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import { now } from "../../core/clock.ts";
import type { Handler } from "../../invoke/invocation.ts";
import type { Capability } from "../index.ts";

/** A timer that is due after the deadline is never set, which also keeps it within what `setTimeout` takes. */
export function sleep(ms: number, deadline: number, cancellation: Cancellation): Promise<void> {
  return new Promise((resolve) => {
    const timer = now() + ms < deadline ? setTimeout(resolve, ms) : undefined;
    cancellation.on(() => {
      clearTimeout(timer);
      resolve();
    });
  });
}

/** Only a guest's thread asks, for a job that is suspended, so there is nothing to check. */
export const capability: Capability = {
  open: (): Handler<TimerQuestion> => ({
    async handle({ value, cancellation }, { deadline }) {
      await sleep(value.ms, deadline, cancellation);
      return { value: null, body: NO_BYTES };
    },
  }),
  interfaces: {
    "mik:host/clock": (scope) => ({ sleep: (ms: number) => scope.waitFor(() => false, now() + ms) }),
  },
};
