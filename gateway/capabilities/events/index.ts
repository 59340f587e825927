import { type EmitQuestion, isKey, MAX_VALUE_BYTES, type Phase } from "../../../sdk/capabilities/events.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import type { Fault } from "../../core/fault.ts";
import type { Handler, HostAnswer, Invocation } from "../../invoke/invocation.ts";
import { bytes, expect, fieldsOf, optional, text, when } from "../checks.ts";
import type { Capability, CapabilityParts } from "../index.ts";

export interface Emission extends EmitQuestion {
  /** As JSON. */
  payload: string;
}

const MAX_EMITS = 1000;
const MAX_EMITTED_BYTES = 16 * 2 ** 20;

const TOO_MANY: Fault = {
  code: "RATE_LIMITED",
  detail: `One call may emit ${MAX_EMITS} events and signals, with ${MAX_EMITTED_BYTES / 2 ** 20} MB in all.`,
};
const NOT_FOR_TENANTS: Fault = { code: "FORBIDDEN", detail: "A tenant's code cannot emit events." };

/** Enough of an overlong name or payload is kept for the handler to refuse it. */
function clip(value: unknown): string {
  return text(value).slice(0, MAX_VALUE_BYTES + 1);
}

export function readPayload(json: unknown): Uint8Array {
  return bytes(clip(json));
}

export function readPhase(phase: unknown): Phase | undefined {
  return phase === "before-commit" || phase === "after-commit" ? phase : undefined;
}

function toQuestion(fields: Record<string, unknown>, payload: unknown): Message<EmitQuestion, Uint8Array> {
  const { event, tenant, delay, id, phase } = fields;
  expect(id === undefined || isKey(id), "a malformed id");
  return {
    value: {
      event: clip(event),
      tenant: optional(tenant, clip),
      delay: optional(delay, when),
      id,
      phase: readPhase(phase),
    },
    body: readPayload(payload),
  };
}

const newTally = (): { emits: number; bytes: number } => ({ emits: 0, bytes: 0 });

/** `repeat`: an earlier attempt of the run has sent it. */
export type SendOutcome = Fault | "repeat" | undefined;

/** Answers a question that sends an event or a signal, within its call's limits. A replay does not use those up. */
export async function answerSending(
  { value: { phase }, body }: Message<{ phase?: Phase }, Uint8Array>,
  invocation: Invocation,
  send: (payload: string) => Promise<SendOutcome>,
): Promise<HostAnswer> {
  const tally = invocation.local(newTally);
  function count(times: number): void {
    tally.emits += times;
    tally.bytes += times * body.length;
  }
  if (phase !== "after-commit") {
    count(1);
    if (tally.emits > MAX_EMITS || tally.bytes > MAX_EMITTED_BYTES) return TOO_MANY;
  }
  const outcome = await send(new TextDecoder().decode(body));
  if (outcome === "repeat") count(-1);
  return typeof outcome === "object" ? outcome : { value: null, body: NO_BYTES };
}

/** A busy gateway is the client's to hear of. A mistake in the guest, such as an undeclared event, is not. */
export function relayIfBusy(fault: Fault): Fault | undefined {
  return fault.code === "RATE_LIMITED" || fault.code === "UNAVAILABLE" ? fault : undefined;
}

function open({ background }: CapabilityParts): Handler<EmitQuestion> {
  return {
    grant: (_, { target }) => (target.tenant === null ? undefined : NOT_FOR_TENANTS),
    handle: (question, invocation, span) =>
      answerSending(question, invocation, (payload) =>
        background.emit({ ...question.value, payload }, invocation, span),
      ),
  };
}

export const capability: Capability = {
  check: ({ value, body }) => toQuestion(fieldsOf(value), body),
  uncaught: relayIfBusy,
  open,
  interfaces: {
    "mik:host/events": (scope) => ({
      emit(event: string, payload: string, phase: unknown): object | undefined {
        const answer = scope.perform(scope.asking("events", toQuestion({ event, phase }, payload)));
        return "code" in answer ? { code: answer.code, message: answer.detail } : undefined;
      },
    }),
  },
};
