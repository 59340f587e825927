/** What every kind of handler has in common: its `state`, the events that it triggers, and what it may return. */
import { EmitError, type Host, type HttpResponse, type User, z } from "mik-sdk";
import type { State } from "../state.js";

// Compiling an object's schema takes as long as hundreds of checks, and relations can bring every model into one script.
// It holds for the schemas that are made from here on, so a script imports from this folder first.
z.config({ jitless: true });

export type Handler<Req, Given = State> = (req: Req, state: Given) => unknown;

/** What `respond`, `notFound` and the like give, or the web's `Response`. */
export type AnyResponse = Pick<HttpResponse, "status"> & { body?: unknown };

/** By the SDK's rule. It would send anything else, such as `{ status: 401, error }`, as data with the status 200. */
export function isResponse(returned: unknown): returned is AnyResponse {
  const isOwnPart = (key: string): boolean => key === "status" || key === "headers" || key === "body";
  return (
    typeof (returned as AnyResponse | undefined)?.status === "number" &&
    Object.keys(returned as object).every(isOwnPart)
  );
}

/** The `data` of `{ data }`, the body of a response, and undefined for nothing. `name` is the declaration's. */
export function dataOf(returned: unknown, name: string): unknown {
  if (returned === undefined || returned === null) return undefined;
  if (isResponse(returned)) return returned.body ?? undefined;
  if (Object.keys(returned).join() === "data") return (returned as { data: unknown }).data;
  throw new TypeError(`A handler of ${name} must return { data } with no other member, or a response`);
}

/** For each of a declaration's `triggers`, the schema of its payload. */
export type Triggers = Record<string, z.ZodType>;

export interface Declared {
  name: string;
  triggers?: Triggers;
}

const MAX_PAYLOAD_CHARS = 256 * 1024;

/** One call of a handler, or of the handlers of a socket's event. */
export class Call {
  readonly state: State;
  /** What `setPayload` was given, by event. */
  readonly payloads = new Map<string, unknown>();
  readonly #triggers: Triggers;
  readonly #emits: (() => Promise<void>)[] = [];
  /** While this is above 0, `triggerEvent` is not put off: a replay skips a finished step, and would lose the event. */
  runningSteps = 0;

  constructor(host: Host, user: User | null, triggers: Triggers = {}) {
    this.#triggers = triggers;
    const { debug, info, warn, error } = host.log;
    this.state = {
      logger: { trace: debug, debug, info, warn, warning: warn, error },
      triggerEvent: (name, payload) => {
        const emitting = this.runningSteps > 0 ? this.#emit(name, payload) : undefined;
        // `finish` reports it.
        emitting?.catch(() => undefined);
        this.#emits.push(() => emitting ?? this.#emit(name, payload));
      },
      setPayload: (name, payload) => void this.payloads.set(name, this.#check(name, payload, "Its payload")),
      host,
      user,
      locals: {},
    };
  }

  /** Has each trigger that was given no payload emit this one. `source` says what it is, for an error. */
  setOtherPayloads(payload: unknown, source: string): void {
    for (const name of Object.keys(this.#triggers)) {
      if (!this.payloads.has(name))
        this.payloads.set(name, this.#check(name, payload, `With no setPayload, ${source}`));
    }
  }

  /** Stores the events of `triggerEvent`, and then, unless the call has failed, the triggers that have payloads. */
  async finish(hasSucceeded: boolean): Promise<void> {
    for (const emit of this.#emits) await emit();
    for (const name of hasSucceeded ? Object.keys(this.#triggers) : []) {
      if (this.payloads.has(name)) await this.state.host.emit(name, this.payloads.get(name));
    }
  }

  /** An event that is declared nowhere has no handler, as with an undeclared trigger. */
  async #emit(name: string, payload: unknown): Promise<void> {
    const { host } = this.state;
    await host.emit(name, payload).catch((thrown) => {
      if (!(thrown instanceof EmitError && thrown.code === "NOT_FOUND")) throw thrown;
      host.log.warn("The schema has no such event, so nothing handles it", { event: name });
    });
  }

  #check(name: string, payload: unknown, source: string): unknown {
    const schema = Object.hasOwn(this.#triggers, name) ? this.#triggers[name] : undefined;
    if (!schema)
      throw new TypeError(`"${name}" is not among this declaration's triggers: add it, or call triggerEvent`);
    const result = schema.safeParse(payload);
    if (result.success) {
      // The gateway would refuse it only after the triggers before it had been stored.
      if ((JSON.stringify(result.data) ?? "").length <= MAX_PAYLOAD_CHARS) return result.data;
      throw new RangeError(`${name} cannot be triggered. ${source} is over 256 KB of JSON`);
    }
    const faults = result.error.issues
      .slice(0, 5)
      .map(({ path, message }) => `${["payload", ...path].join(".")}: ${message}`);
    throw new TypeError(`${name} cannot be triggered. ${source} does not fit: ${faults.join("; ")}`);
  }
}
