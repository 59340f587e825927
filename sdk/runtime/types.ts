import type { Log } from "../capabilities/log.ts";
import type { StepContext, StepOptions } from "../capabilities/steps.ts";
import type { AnyBody } from "../http/body.ts";
import type { Caller } from "../http/caller.ts";
import type { HeaderRecord } from "../http/headers.ts";
import type { HttpResponse } from "../http/wire.ts";
import type { Env, Modules, RouteAt, RoutesOf, Secrets, Suggested, Variables } from "./project.ts";

export type Query = Record<string, string | string[]>;

export interface ScriptRequest<Body = AnyBody, ParsedQuery = Query> extends Caller {
  method: string;
  /** What follows the script's name in the URL, without the query. */
  path: string;
  /** Names are in lower case, and a repeated header's values are joined. */
  headers: Record<string, string>;
  /** A repeated name gives an array. */
  query: ParsedQuery;
  /** Parsed JSON, a record for a form, a string for text, a `Uint8Array` otherwise, and null when empty. */
  body: Body;
}

export interface CallOptions<Method = string, Path = string, Body = unknown> {
  /** Default `GET`. */
  method?: Method;
  /** Default `/`. May have a query. */
  path?: Path;
  headers?: HeaderRecord;
  /** A string is sent as text, bytes as they are, and anything else as JSON. */
  body?: Body;
  /** Can only shorten the time that the module has. */
  timeoutMs?: number;
}

export interface Host {
  /** Resolves for any HTTP response, 4xx and 5xx too. Rejects with a `CallError` when the module gave none. */
  call<
    Name extends Suggested<keyof Modules>,
    Method extends Suggested<RoutesOf<Name>["method"]> = "GET",
    Path extends Suggested<RoutesOf<Name>["path"]> = "/",
  >(
    name: Name,
    options?: CallOptions<Method, Path, RouteAt<Name, Method, Path>["body"]>,
  ): Promise<HttpResponse<RouteAt<Name, Method, Path>["response"]>>;
  /** Resolves once the event is stored, with a run for each subscribed script. Rejects with an `EmitError`. */
  emit(event: string, payload?: unknown): Promise<void>;
  /**
   * Runs `fn`, and gives its result as JSON carries it. In a run the result is stored, and given again when the run
   * resumes. A step that is cut off midway runs again, so pass its `idempotencyKey` to whatever it changes.
   */
  step<Result>(name: string, fn: (step: StepContext) => Result, options?: StepOptions): Promise<Awaited<Result>>;
  log: Log;
  env: Variables<Env>;
  secrets: Variables<Secrets>;
}

export type Handler<Request = ScriptRequest> = (req: Request, host: Host) => unknown;

/** What `script` gives: a plain function, which a test can call. */
export type Script = (req: ScriptRequest, host: Host) => Promise<HttpResponse>;
