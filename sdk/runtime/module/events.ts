import events from "mik:host/events@0.1.0";
import { EmitError } from "../../capabilities/events.ts";
import type { SendEvent } from "../../routing/events.ts";

export const sendEvent: SendEvent = ({ event, payload }, phase) => {
  const refusal = events.emit(event, payload, phase ?? null);
  if (refusal) throw new EmitError(refusal.code, refusal.message);
};
