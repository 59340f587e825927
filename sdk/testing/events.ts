import { EmitError } from "../capabilities/events.ts";
import type { AnyBody } from "../http/body.ts";
import type { SendEvent } from "../routing/events.ts";

export interface EmittedEvent {
  event: string;
  payload: AnyBody;
}

export interface TestEventOptions {
  /** The events that mik.toml declares. Any other is then refused, as in the gateway. Default: all are taken. */
  events?: readonly string[];
  /** The list to record events in, for several contexts to share. */
  emitted?: EmittedEvent[];
}

/** Stands in for the gateway's store of events. */
export function testEvents(declared: TestEventOptions["events"], emitted: EmittedEvent[]): SendEvent {
  return ({ event, payload }, phase) => {
    if (declared && !declared.includes(event)) {
      throw new EmitError("NOT_FOUND", `The event ${JSON.stringify(event)} is not declared in mik.toml.`);
    }
    if (phase !== "before-commit") emitted.push({ event, payload: JSON.parse(payload) });
  };
}
