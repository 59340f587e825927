/** `state`, the second argument of every handler. */
import type { Client, Host, Log, ScriptRequest, User } from "mik-sdk";
import type { EventPayloads } from "./events.js";
import type { Json } from "./scalars.js";

export type Payload<Name> = Name extends keyof EventPayloads ? EventPayloads[Name] : unknown;

/** Of a name that is repeated, the last value. */
export type QueryParams = Record<string, string | undefined>;

export interface State {
  logger: Record<"trace" | "debug" | "info" | "warn" | "warning" | "error", Log["info"]>;
  /** Emits an event once the handler has returned, or from inside a run's step at once. */
  triggerEvent<Name extends string>(name: Name, payload: Payload<Name>): void;
  /** Gives one of this declaration's `triggers` its payload. */
  setPayload<Name extends string>(name: Name, payload: Payload<Name>): void;
  /** What `[codegen]` in mik.toml grants. Each declaration is a script, and so has a `kv` of its own. */
  host: Host;
  /** From a verified token. A run has none. */
  readonly user: User | null;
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
