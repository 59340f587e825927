import { isKey } from "../../../sdk/capabilities/events.ts";
import type { SignalQuestion } from "../../../sdk/capabilities/signals.ts";
import type { Handler } from "../../invoke/invocation.ts";
import { expect, fieldsOf } from "../checks.ts";
import { answerSending, readPayload, readPhase, relayIfBusy } from "../events/index.ts";
import type { Capability, CapabilityParts } from "../index.ts";

export interface SignalRequest extends SignalQuestion {
  /** As JSON. */
  payload: string;
}

function open({ background }: CapabilityParts): Handler<SignalQuestion> {
  return {
    span: () => ["service", "signal"],
    handle: (question, invocation, span) =>
      answerSending(question, invocation, (payload) =>
        background.signal({ ...question.value, payload }, invocation, span),
      ),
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
