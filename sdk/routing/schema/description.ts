import { isPending, orElse } from "../../runtime/eventually.ts";
import { createCheck } from "./check.ts";
import type { Contract, Schema } from "./contract.ts";
import { type JsonSchema, toJsonSchema } from "./json-schema.ts";
import { type PlainContract, plainOf } from "./plain.ts";

export interface RouteDescription {
  /** In upper case. */
  method: string;
  /** With `{name}` and `{*name}` segments. */
  path: string;
  summary?: string | undefined;
  scopes?: readonly string[] | undefined;
  status?: number | undefined;
  params?: JsonSchema | undefined;
  query?: JsonSchema | undefined;
  body?: JsonSchema | undefined;
  bodyIsOptional?: boolean | undefined;
  response?: JsonSchema | undefined;
  /** Set by `socket`. */
  socket?: { message?: JsonSchema | undefined };
}

/** What a guest says about itself, as JSON. The gateway makes OpenAPI of it, which keeps that work out of guests. */
export interface Description {
  version: 1;
  routes: RouteDescription[];
  /** Set by `script`, which can be the default of a hook. */
  plain?: PlainContract;
}

function isOptional(schema: Schema): boolean {
  const result = orElse(
    () => createCheck(schema)(undefined),
    () => ({ errors: [] }),
  );
  return !isPending(result) && !result.errors;
}

export function describeRoutes(routes: { method: string; path: string; contract: Contract }[]): Description {
  return {
    version: 1,
    routes: routes.map(({ method, path, contract: { summary, scopes, status, params, query, body, response } }) => ({
      method,
      path,
      summary,
      scopes,
      status,
      params: params && toJsonSchema(params, "input"),
      query: query && toJsonSchema(query, "input"),
      body: body && toJsonSchema(body, "input"),
      bodyIsOptional: body && isOptional(body),
      response: response && toJsonSchema(response, "output"),
    })),
  };
}

export function describeScript(method: string, contract: Contract): Description {
  const { body, response } = contract;
  const plain = { body: body && plainOf(body), response: response && plainOf(response) };
  return { ...describeRoutes([{ method, path: "/", contract }]), plain };
}

export function describeSocket(contract: Contract, message: Schema | undefined): Description {
  const { version, routes } = describeRoutes([{ method: "GET", path: "/", contract }]);
  const socket = { message: message && toJsonSchema(message, "input") };
  return { version, routes: routes.map((route) => ({ ...route, socket })) };
}
