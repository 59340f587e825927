/** Makes a script of an `api` and its handlers. */
import {
  type Context,
  type Host,
  type Module,
  type Next,
  ok,
  type Request as RouteRequest,
  route,
  routes,
  type Schema,
} from "mik-sdk";
import type { RequestState } from "../state.js";
import { type AnyResponse, Call, dataOf, isResponse } from "./call.js";
import { type Endpoint, parametersIn, runMiddlewares, toQueryParams } from "./endpoint.js";

interface Api<Req, Res> extends Endpoint {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  body?: Schema;
  response: Schema;
  handler: (req: Req, state: RequestState) => Res | AnyResponse | Promise<Res | AnyResponse>;
}

export function api<Req, Res>(declared: Api<Req, Res>): Module {
  const { name, method, path, body, response, handler, triggers } = declared;
  const handlers = new WeakMap<object, () => unknown>();

  /** Middleware comes before the body is validated, and triggers after the response is. */
  async function around(request: RouteRequest, ctx: Context, next: Next): Promise<unknown> {
    const call = new Call(ctx as Host, ctx.user, triggers);
    const state = { ...call.state, request };
    const req = {
      ...parametersIn(request.path, path),
      queryParams: toQueryParams(request.query),
      get body(): unknown {
        return request.body;
      },
      set body(value: unknown) {
        request.body = value;
      },
    };
    handlers.set(request, () => handler(req as Req, state));
    const refusal = await runMiddlewares(declared, req, state);
    const answer = refusal ?? (await next());
    const hasSucceeded = !refusal && answer.status < 400;
    if (hasSucceeded) call.setOtherPayloads(answer.body, "the response");
    await call.finish(hasSucceeded);
    return answer;
  }

  const options = { summary: name, status: 200, response, middleware: [around], ...(body && { body }) };
  const served = route(options, async (request) => {
    const returned = await handlers.get(request)?.();
    if (isResponse(returned)) return returned;
    const data = dataOf(returned, name);
    if (data === undefined) throw new TypeError(`The handler of ${name} gave no data. For none, return noContent()`);
    return ok(data);
  });
  return routes({ [`${method} ${path}`]: served });
}
