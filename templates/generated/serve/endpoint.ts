/** What APIs and sockets have in common: a path, a query and middleware. */
import type { Query } from "mik-sdk";
import type { MiddlewareRequest, QueryParams, RequestState } from "../state.js";
import { type AnyResponse, type Declared, type Handler, isResponse } from "./call.js";

export interface Endpoint extends Declared {
  path: `/${string}`;
  middlewares?: Handler<MiddlewareRequest, RequestState>[];
}

export function toQueryParams(query: Query): QueryParams {
  return Object.fromEntries(Object.entries(query).map(([name, values]) => [name, [values].flat().at(-1)]));
}

/** Gives the response with which one of them has ended the request. */
export async function runMiddlewares(
  { name, middlewares = [] }: Endpoint,
  req: MiddlewareRequest,
  state: RequestState,
): Promise<AnyResponse | undefined> {
  for (const middleware of middlewares) {
    const returned = await middleware(req, state);
    if (returned === undefined || returned === null || returned === req) continue;
    if (isResponse(returned)) return returned;
    // Going on would let a request pass that `return false` was meant to stop.
    throw new TypeError(`A middleware of ${name} must return nothing, or a response`);
  }
  return undefined;
}

/** The path's parameters, decoded. The gateway has matched `path` against `pattern` already. */
export function parametersIn(path: string, pattern: string): Record<string, string> {
  const parts = path.split("/");
  const found = pattern.split("/").flatMap((part, at) => (part[0] === "{" ? [[part.slice(1, -1), parts[at]]] : []));
  return Object.fromEntries(found.map(([name, value = ""]) => [name, decodeURIComponent(value)]));
}
