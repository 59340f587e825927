import { type EmitQuestion, MAX_VALUE_BYTES } from "../../../sdk/capabilities/events.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import type { Fault } from "../../core/fault.ts";
import type { Handler } from "../../invoke/invocation.ts";
import { bytes, fieldsOf, text } from "../checks.ts";
import type { Capability, CapabilityParts } from "../index.ts";

export interface Emission extends EmitQuestion {
  /** As JSON. */
  payload: string;
}

const MAX_EMITS = 1000;
const MAX_EMITTED_BYTES = 16 * 2 ** 20;

const TOO_MANY: Fault = {
  code: "RATE_LIMITED",
  detail: `One call may emit ${MAX_EMITS} events, with ${MAX_EMITTED_BYTES / 2 ** 20} MB in all.`,
};
const NOT_FOR_TENANTS: Fault = { code: "FORBIDDEN", detail: "A tenant's code cannot emit events." };

/** Enough of an overlong name or payload is kept for the handler to refuse it. */
function toQuestion(
  event: unknown,
  payload: unknown,
  phase: unknown,
  tenant?: unknown,
): Message<EmitQuestion, Uint8Array> {
  const clip = (value: unknown): string => text(value).slice(0, MAX_VALUE_BYTES + 1);
  const known = phase === "before-commit" || phase === "after-commit" ? phase : undefined;
  return {
    value: { event: clip(event), tenant: tenant === undefined ? undefined : clip(tenant), phase: known },
    body: bytes(clip(payload)),
  };
}

const newTally = (): { emits: number; bytes: number } => ({ emits: 0, bytes: 0 });

function open({ background }: CapabilityParts): Handler<EmitQuestion> {
  return {
    grant: (_, { target }) => (target.tenant === null ? undefined : NOT_FOR_TENANTS),
    async handle({ value, body }, invocation) {
      if (value.phase !== "after-commit") {
        const tally = invocation.local(newTally);
        tally.bytes += body.length;
        if (++tally.emits > MAX_EMITS || tally.bytes > MAX_EMITTED_BYTES) return TOO_MANY;
      }
      const refusal = await background.emit({ ...value, payload: new TextDecoder().decode(body) }, invocation);
      return refusal ?? { value: null, body: NO_BYTES };
    },
  };
}

export const capability: Capability = {
  check({ value, body }) {
    const { event, phase, tenant } = fieldsOf(value);
    return toQuestion(event, body, phase, tenant);
  },
  // A busy gateway is the client's to hear of. A mistake in the guest, such as an undeclared event, is not.
  uncaught: (fault) => (fault.code === "RATE_LIMITED" || fault.code === "UNAVAILABLE" ? fault : undefined),
  open,
  interfaces: {
    "mik:host/events": (scope) => ({
      emit(event: string, payload: string, phase: unknown): object | undefined {
        const answer = scope.perform(scope.asking("events", toQuestion(event, payload, phase)));
        return "code" in answer ? { code: answer.code, message: answer.detail } : undefined;
      },
    }),
  },
};
