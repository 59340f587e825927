import { type AnyBody, isStream } from "../http/body.ts";
import { BYTES_TYPE, mediaKind } from "../http/media.ts";
import { EarlyReturn, isResponse, withDefaults } from "../http/outcome.ts";
import { type Problem, respond } from "../http/responses.ts";
import { collect } from "../http/streaming.ts";
import { encodeResponse, type HttpResponse } from "../http/wire.ts";
import { andThen, type Eventually } from "../runtime/eventually.ts";
import type { Context } from "../runtime/host.ts";
import type { WithRouteParams } from "../runtime/project.ts";
import { allowEarlyReturn, type Middleware, type Responder, wrap } from "./middleware.ts";
import type { Query } from "./parsed-request.ts";
import { Request } from "./request.ts";
import {
  type Accepted,
  type Contract,
  checkContract,
  type Parsed,
  refuseScopes,
  type Schema,
  type SignedIn,
} from "./schema/contract.ts";
import { createResponseFilter, createValidator } from "./schema/validator.ts";

export type Handler<Req = Request, Result = unknown, Ctx = Context> = (req: Req, ctx: Ctx) => Eventually<Result>;

export interface RouteOptions extends Contract {
  /** Runs after the scopes are checked, and before the input is. The first is the outermost. */
  middleware?: readonly Middleware[];
  /** Runs the handler in a transaction, `ctx.tx`, on the database of this name or else the only one granted. */
  transactional?: boolean | string;
  /** Events that are emitted with the body of each response that is not an error. */
  triggers?: readonly string[];
}

export interface Route {
  readonly contract: Contract;
  readonly respond: Responder;
}

/** With a `response` schema: its value, bare or in a response, or else a problem or a response with no body. */
type Result<Declared> = [Declared] extends [Schema]
  ? Accepted<Declared, never> | HttpResponse<Accepted<Declared, never> | Problem | null>
  : unknown;

function responseTo(method: string, returned: unknown, declaredStatus: number | undefined): HttpResponse {
  if (isResponse(returned)) return withDefaults(returned);
  const isEmpty = returned === undefined || returned === null;
  const status = declaredStatus ?? (method === "POST" ? 201 : method === "DELETE" && isEmpty ? 204 : 200);
  return respond(status, status === 204 ? undefined : returned);
}

/** Runs `inner` with `ctx.tx`, and commits only if it gives a response that can be sent and is not an error. */
function transactional(database: true | string, inner: Responder): Responder {
  return (req, ctx) =>
    allowEarlyReturn(() =>
      ctx.database(database === true ? undefined : database).transaction(async (tx) => {
        ctx.currentTransaction = tx;
        try {
          const response = await inner(req, ctx);
          if (response.status >= 400) throw new EarlyReturn(response);
          encodeResponse(response);
          return response;
        } finally {
          ctx.currentTransaction = undefined;
        }
      }),
    );
}

/** Emits `events` with the body of each response of `inner` that is not an error. */
function triggering(events: readonly string[], inner: Responder): Responder {
  if (!Array.isArray(events) || !events.every((event) => typeof event === "string")) {
    throw new TypeError('"triggers" must be an array of the names of events');
  }
  return (req, ctx) =>
    andThen(inner(req, ctx), async (given) => {
      const isRead = isStream(given.body) && mediaKind(`${given.headers["content-type"] ?? BYTES_TYPE}`) !== "bytes";
      const response = isRead ? await collect(given) : given;
      const payload = response.body instanceof Uint8Array || isStream(response.body) ? null : response.body;
      if (response.status < 400) for (const event of new Set(events)) await ctx.emit(event, payload);
      return response;
    });
}

/** A handler with schemas, scopes or middleware of its own. The schemas give `req` its types. */
export function route<
  Params extends Schema | undefined = undefined,
  QuerySchema extends Schema | undefined = undefined,
  Body extends Schema | undefined = undefined,
  Response extends Schema | undefined = undefined,
  Scopes extends Contract["scopes"] = Contract["scopes"],
>(
  options: Omit<RouteOptions, "params" | "query" | "body" | "response" | "scopes"> & {
    params?: Params;
    query?: QuerySchema;
    body?: Body;
    response?: Response;
  } & ({ scopes: Scopes } | { scopes?: undefined }),
  handler: Handler<
    Request<WithRouteParams<Parsed<Params, Record<string, string>>>, Parsed<QuerySchema, Query>, Parsed<Body, AnyBody>>,
    Result<Response>,
    Context & SignedIn<Scopes>
  >,
): Route {
  checkContract("route", options, ["params", "middleware", "transactional", "triggers"]);
  if (typeof handler !== "function") throw new TypeError("route() needs a handler after its options");
  const validate = createValidator(options);
  const filter = createResponseFilter(options);

  const answer: Responder = (req, ctx) =>
    andThen((handler as Handler)(req, ctx), (value) => filter(responseTo(req.method, value, options.status)));
  const announce = options.triggers ? triggering(options.triggers, answer) : answer;
  const run = options.transactional ? transactional(options.transactional, announce) : announce;
  const validateAndRun: Responder = (req, ctx) =>
    andThen(Request.validate(req, validate), (checked) => {
      if ("refusal" in checked) return checked.refusal;
      Object.assign(req, checked);
      if (options.params) Request.setParams(req, req.params);
      return run(req, ctx);
    });
  const layered = wrap(options.middleware, options.params || options.query || options.body ? validateAndRun : run);
  const guarded: Responder = (req, ctx) => refuseScopes(options.scopes, ctx.user) ?? layered(req, ctx);
  return { contract: options, respond: options.scopes ? guarded : layered };
}
