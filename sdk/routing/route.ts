import type { AnyBody } from "../http/body.ts";
import { isResponse, toResponse } from "../http/outcome.ts";
import { type Problem, respond } from "../http/responses.ts";
import type { HttpResponse } from "../http/wire.ts";
import { andThen, type Eventually } from "../runtime/eventually.ts";
import type { Context } from "./context.ts";
import { allowEarlyReturn, type Middleware, type Responder, wrap } from "./middleware.ts";
import type { Query, Request } from "./request.ts";
import {
  type Accepted,
  type Contract,
  createResponseFilter,
  createValidator,
  type Parsed,
  refuseScopes,
  type Schema,
} from "./schema/index.ts";
import { checkContract } from "./schema/options.ts";
import { transactional } from "./transactional.ts";
import { triggering } from "./triggers.ts";

export type Handler<Req = Request, Result = unknown> = (req: Req, ctx: Context) => Eventually<Result>;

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
  if (isResponse(returned)) return toResponse(returned);
  const isEmpty = returned === undefined || returned === null;
  const status = declaredStatus ?? (method === "POST" ? 201 : method === "DELETE" && isEmpty ? 204 : 200);
  return respond(status, status === 204 ? undefined : returned);
}

/** A handler with schemas, scopes or middleware of its own. The schemas give `req` its types. */
export function route<
  Params extends Schema | undefined = undefined,
  QuerySchema extends Schema | undefined = undefined,
  Body extends Schema | undefined = undefined,
  Response extends Schema | undefined = undefined,
>(
  options: Omit<RouteOptions, "params" | "query" | "body" | "response"> & {
    params?: Params;
    query?: QuerySchema;
    body?: Body;
    response?: Response;
  },
  handler: Handler<
    Request<Parsed<Params, Record<string, string>>, Parsed<QuerySchema, Query>, Parsed<Body, AnyBody>>,
    Result<Response>
  >,
): Route {
  checkContract(options, ["params", "middleware", "transactional", "triggers"]);
  if (typeof handler !== "function") throw new TypeError("route() needs a handler after its options");
  const validate = createValidator(options);
  const filter = createResponseFilter(options);

  const answer: Responder = (req, ctx) =>
    andThen((handler as Handler)(req, ctx), (value) => filter(responseTo(req.method, value, options.status)));
  const announce = options.triggers ? triggering(options.triggers, answer) : answer;
  const run = options.transactional ? transactional(options.transactional, announce) : announce;
  const handle: Responder = (req, ctx) =>
    andThen(validate(req), (checked) =>
      "refusal" in checked ? checked.refusal : run(Object.assign(req, checked), ctx),
    );
  const layered = wrap(options.middleware, (req, ctx) => allowEarlyReturn(() => handle(req, ctx)));
  return { contract: options, respond: (req, ctx) => refuseScopes(options.scopes, ctx.user) ?? layered(req, ctx) };
}
