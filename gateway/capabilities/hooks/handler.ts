import { type Fault, isFault } from "../../core/fault.ts";
import type { Handler } from "../../invoke/invocation.ts";
import { callerKeyOf } from "../../invoke/target.ts";
import { countCall } from "../call/handler.ts";
import type { CapabilityParts } from "../index.ts";
import type { CheckedHook } from "./index.ts";
import { toAnswer } from "./messages.ts";

const NOT_FOR_TENANTS: Fault = { code: "FORBIDDEN", detail: "A tenant's code cannot call hooks." };

export function hookHandler({ hooks }: CapabilityParts): Handler<CheckedHook> {
  return {
    grant: (_, { target }) => (target.tenant === null ? undefined : NOT_FOR_TENANTS),
    async handle({ value: { name, tenant, count }, body: input, cancellation, promoted }, invocation, span) {
      const nesting = countCall(invocation, count);
      if (isFault(nesting)) return { ...nesting, retryAfterSecs: 1 };
      const { caller, scope, inHook } = invocation.context;
      const context = {
        caller,
        cancellation,
        deadline: invocation.deadline,
        span,
        scope,
        inHook,
        nesting,
        by: invocation,
      };
      const answer = await hooks.call({ name, tenant, input, callerKey: callerKeyOf(caller), promoted }, context);
      return isFault(answer) ? answer : toAnswer(answer);
    },
  };
}
