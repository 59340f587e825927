import type { AnyBody } from "../http/body.ts";
import { type Emission, EmitError } from "../script/emit.ts";

export interface EmittedEvent {
  event: string;
  payload: AnyBody;
}

export interface TestEventOptions {
  /** The events that mik.toml declares. Any other is then refused, as in the gateway. Default: all are taken. */
  events?: readonly string[];
}

/** Stands in for the gateway's store of events. */
export class TestEvents {
  readonly emitted: EmittedEvent[] = [];
  readonly #declared: readonly string[] | undefined;

  constructor({ events }: TestEventOptions) {
    this.#declared = events;
  }

  check({ event }: Emission): void {
    if (this.#declared?.includes(event) !== false) return;
    throw new EmitError("NOT_FOUND", `The event ${JSON.stringify(event)} is not declared in mik.toml.`);
  }

  emit(emission: Emission): void {
    this.check(emission);
    this.emitted.push({ event: emission.event, payload: JSON.parse(emission.payload) });
  }
}
