/** `state`, the second argument of every handler, and the events that one call triggers through it. */
import type { Client, Host, Log, ScriptRequest, User, z } from "mik-sdk";
import type { EventPayloads } from "./events.js";
import type { Json } from "./scalars.js";

export type Payload<Name> = Name extends keyof EventPayloads ? EventPayloads[Name] : unknown;

/** Of a name that is repeated, the last value. */
export type QueryParams = Record<string, string | undefined>;

export interface State {
  logger: Record<"trace" | "debug" | "info" | "warn" | "warning" | "error", Log["info"]>;
  /** Emits any event: in a request or a socket once the handler has returned, and in a run at once. */
  triggerEvent<Name extends string>(name: Name, payload: Payload<Name>): void;
  /** Gives one of this declaration's `triggers` its payload. */
  setPayload<Name extends string>(name: Name, payload: Payload<Name>): void;
  /** What `[codegen]` in mik.toml grants. Each declaration is a script, and so has a `kv` of its own. */
  host: Host;
  /** From a verified token. A run has none. */
  user: User | null;
  /** For middleware to pass values on. A socket keeps them, as JSON, for as long as it is connected. */
  locals: Record<string, Json>;
}

/** What the handler of an API gets, and a middleware. */
export interface RequestState extends State {
  request: Pick<
    ScriptRequest,
    | "method"
    | "path"
    | "headers"
    | "clientIp"
    | "header"
    | "cookie"
    | "queryAll"
    | "accepts"
    | "text"
    | "bytes"
    | "form"
  >;
}

/** What the handler of a socket gets. */
export interface SocketState extends State {
  client: Omit<Client, "state">;
}

/** What a middleware gets as `req`, with each path parameter by name. `body` has not been validated yet. */
export interface MiddlewareRequest {
  [parameter: string]: unknown;
  queryParams: QueryParams;
  body: unknown;
}

/** For each of a declaration's `triggers`, the schema of its payload. */
export type Triggers = Record<string, z.ZodType>;

/** One call of a handler, or of the handlers of a socket's event. */
export class Call {
  readonly state: State;
  /** What `setPayload` was given, by event. */
  readonly payloads = new Map<string, unknown>();
  readonly #triggers: Triggers;
  readonly #emits: (() => Promise<void>)[] = [];

  /** A run emits at once, since a replay skips its finished steps and whatever they had put off. */
  constructor(host: Host, user: User | null, triggers: Triggers = {}, isRun = false) {
    this.#triggers = triggers;
    const { debug, info, warn, error } = host.log;
    this.state = {
      logger: { trace: debug, debug, info, warn, warning: warn, error },
      triggerEvent: (name, payload) => {
        const emitting = isRun ? host.emit(name, payload) : undefined;
        // `finish` reports it.
        emitting?.catch(() => undefined);
        this.#emits.push(() => emitting ?? host.emit(name, payload));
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

  #check(name: string, payload: unknown, source: string): unknown {
    const schema = Object.hasOwn(this.#triggers, name) ? this.#triggers[name] : undefined;
    if (!schema)
      throw new TypeError(`"${name}" is not among this declaration's triggers: add it, or call triggerEvent`);
    const result = schema.safeParse(payload);
    if (result.success) return result.data;
    const faults = result.error.issues
      .slice(0, 5)
      .map(({ path, message }) => `${["payload", ...path].join(".")}: ${message}`);
    throw new TypeError(`${name} cannot be triggered. ${source} does not fit: ${faults.join("; ")}`);
  }
}
