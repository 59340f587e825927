import { randomUUID } from "node:crypto";
import { DEFAULT_BACKOFF_MS } from "../../../sdk/capabilities/steps.ts";
import { now } from "../../core/clock.ts";
import { sleep } from "../timers/index.ts";
import type { StepPolicy } from "./policy.ts";

/** Nothing is stored, and a retry waits in place. One that would come after the deadline is given up at once. */
export function requestPolicy(): StepPolicy {
  return {
    id: randomUUID(),
    defaults: { retries: 0, backoffMs: DEFAULT_BACKOFF_MS },
    earlier: undefined,
    hasRoom: () => true,
    async admit(step, invocation, asking) {
      const ms = step.due_at - Date.now();
      if (ms <= 0) return true;
      if (now() + ms < invocation.deadline) await sleep({ ms }, asking, invocation);
      else step.status = "failed";
      return step.status !== "failed";
    },
  };
}
