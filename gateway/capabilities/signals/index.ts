import { isKey } from "../../../sdk/capabilities/events.ts";
import type { SignalQuestion } from "../../../sdk/capabilities/signals.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import type { Handler } from "../../invoke/invocation.ts";
import { expect, fieldsOf } from "../checks.ts";
import { countSent, readPayload, readPhase, relayIfBusy } from "../events/index.ts";
import type { Capability, CapabilityParts } from "../index.ts";

export interface SignalRequest extends SignalQuestion {
  /** As JSON. */
  payload: string;
}

function open({ background }: CapabilityParts): Handler<SignalQuestion> {
  return {
    span: () => ["service", "signal"],
    async handle({ value, body }, invocation) {
      const refusal =
        countSent(value.phase, body, invocation) ??
        (await background.signal({ ...value, payload: new TextDecoder().decode(body) }, invocation));
      return refusal ?? { value: null, body: NO_BYTES };
    },
  };
}

export const capability: Capability = {
  check({ value, body }) {
    const { key, phase } = fieldsOf(value);
    expect(isKey(key), "a malformed key");
    return { value: { key, phase: readPhase(phase) }, body: readPayload(body) };
  },
  uncaught: relayIfBusy,
  open,
};
