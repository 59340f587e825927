import type { z } from "zod";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { RouteKey } from "../../sdk/routing/pattern.ts";
import type { Fault } from "../core/fault.ts";
import type { Exchange } from "../http/exchange.ts";
import type { TenantRef } from "../tenants/names.ts";

export type Principal = { role: "anonymous" } | { role: "admin" } | { role: "tenant"; tenant: TenantRef };

/**
 * Who may call an endpoint. `token`: the admin or any tenant. `tenant`: the admin, or the tenant that `{tenant}` in the
 * path names. Only endpoints for `anyone` answer while the management API is off.
 */
export type Access = "anyone" | "token" | "tenant" | "admin";

export interface Input<Params, Query, Body> {
  params: Params;
  query: Query;
  body: Body;
  principal: Principal;
  exchange: Exchange;
}

/** A value with another status or further headers. Bytes are sent as they are, as JSON unless a header says otherwise. */
export class Answer<Value> {
  readonly value: Value | Uint8Array;
  readonly head: { status?: number; headers?: HeaderList };

  constructor(value: Value | Uint8Array, head: Answer<Value>["head"] = {}) {
    this.value = value;
    this.head = head;
  }
}

type Output<Value> = Value | Answer<Value> | Fault;

/** One call of the management API. Its schemas check the input, and make the API's own OpenAPI document. */
export interface Endpoint<Params = unknown, Query = unknown, Body = unknown, Value = unknown> {
  /** Below `/_mik`, as in `"GET /tenants/{tenant}"`. */
  route: RouteKey;
  access: Access;
  summary: string;
  /** Text in the path and the query is turned into the types that these want. */
  params?: z.ZodType<Params>;
  query?: z.ZodType<Query>;
  /** Read as JSON, whatever its content type. */
  body?: z.ZodType<Body>;
  /** The media type of a body that the handler reads itself, from `exchange.body`. */
  rawBody?: string;
  /** Without one, the answer is 204. */
  response?: z.ZodType<Value>;
  status?: number;
  /** A `StoreError` that it throws is answered as a fault. */
  handle(input: Input<Params, Query, Body>): Output<NoInfer<Value>> | Promise<Output<NoInfer<Value>>>;
}

/** Infers the handler's types from the schemas. */
export function endpoint<Params, Query, Body, Value = void>(declared: Endpoint<Params, Query, Body, Value>): Endpoint {
  return declared as Endpoint;
}
