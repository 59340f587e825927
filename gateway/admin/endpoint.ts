import type { z } from "zod";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { Config } from "../config/index.ts";
import type { Fault } from "../core/fault.ts";
import type { Exchange } from "../http/exchange.ts";
import type { TenantRef } from "../invoke/target.ts";
import type { ApiResponse, ApiRoute } from "./responses.ts";

export type Principal = { role: "anonymous" } | { role: "admin" } | { role: "tenant"; tenant: TenantRef };

/**
 * Who may call an endpoint. `token`: the admin or any tenant. `tenant`: the admin, or the tenant that `{tenant}` in the
 * path names. Only endpoints for `anyone` answer while the management API is off.
 */
export type Access = "anyone" | "token" | "tenant" | "admin";

/** The access to an endpoint that lists or describes: anyone's, unless `server.discovery` asks for a token. */
export function discoveryAccess({ server }: Config, whenClosed: Access): Access {
  return server.discovery === "token" ? whenClosed : "anyone";
}

export interface Input<Params, Query, Body> {
  params: Params;
  query: Query;
  body: Body;
  principal: Principal;
  exchange: Exchange;
}

/** A response value with its own status or headers. Bytes are sent as they are, by default with JSON's type. */
export class Answer<Value> {
  readonly value: Value | Uint8Array;
  readonly head: { status?: number; headers?: HeaderList };

  constructor(value: Value | Uint8Array, head: Answer<Value>["head"] = {}) {
    this.value = value;
    this.head = head;
  }
}

type Output<Route extends ApiRoute> = ApiResponse<Route> | Answer<ApiResponse<Route>> | Fault;

/** One call of the management API. Its schemas check the input and, with its entry in `RESPONSES`, document it. */
export interface Endpoint<Route extends ApiRoute = ApiRoute, Params = unknown, Query = unknown, Body = unknown> {
  route: Route;
  access: Access;
  summary: string;
  /** Text in the path and the query is turned into the types that these want. */
  params?: z.ZodType<Params>;
  query?: z.ZodType<Query>;
  /** Read as JSON, whatever its content type. */
  body?: z.ZodType<Body>;
  /** The media type of a body that the handler reads itself, from `exchange.body`. */
  rawBody?: string;
  /** The media type of a response that is not JSON. The handler answers with its bytes. */
  rawResponse?: string;
  /** By default 200, or 204 if it responds with nothing. */
  status?: number;
  /** A `StoreError` that it throws is answered as a fault. */
  handle(input: Input<Params, Query, Body>): Output<NoInfer<Route>> | Promise<Output<NoInfer<Route>>>;
}

/** Infers the handler's types from the schemas. */
export function endpoint<Route extends ApiRoute, Params, Query, Body>(
  declared: Endpoint<Route, Params, Query, Body>,
): Endpoint {
  return declared as Endpoint;
}
