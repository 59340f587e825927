import { encodeBody, encodeMessage, toBytes } from "../http/body.ts";
import { isCallerHeader } from "../http/caller.ts";
import type { HeaderRecord } from "../http/headers.ts";
import { decodeResponse, type HttpResponse, type WireResponse } from "../http/wire.ts";
import type { Eventually } from "../runtime/eventually.ts";
import type { Context } from "./context.ts";
import type { WireRequest } from "./request.ts";
import type { Description } from "./schema/index.ts";

/** A request made in-process, in the form that `host.call` takes. */
export interface ModuleCall {
  /** Default `GET`. */
  method?: string;
  /** Default `/`. May have a query. */
  path?: string;
  query?: Record<string, unknown>;
  headers?: HeaderRecord;
  /** A string is sent as text, bytes as they are, and anything else as JSON. */
  body?: unknown;
}

interface Internals {
  /** Never throws or rejects: a handler's error is logged, and becomes a 500. */
  dispatch(request: WireRequest, ctx: Context): Eventually<WireResponse>;
  describe(): Description;
}

/** What `routes` gives: a plain function, which a test can call. Bodies are serialised as they are in the gateway. */
export interface Module extends Internals {
  (call: ModuleCall, ctx: Context): Promise<HttpResponse>;
}

export function isModule(value: unknown): value is Module {
  return typeof value === "function" && "dispatch" in value;
}

function toWire({ method = "GET", path = "/", query = {}, headers: given, body }: ModuleCall): WireRequest {
  const { headers, payload } = encodeMessage(given, body);
  const search = encodeBody(query, "application/x-www-form-urlencoded");
  return {
    method: method.toUpperCase(),
    path: search ? `${path}${path.includes("?") ? "&" : "?"}${search}` : path,
    headers: headers.filter(([name]) => !isCallerHeader(name)),
    payload: toBytes(payload),
  };
}

export function createModule(internals: Internals): Module {
  async function call(request: ModuleCall, ctx: Context): Promise<HttpResponse> {
    if (!ctx) throw new TypeError('A module needs a context: pass createTestContext() from "mik-sdk/testing"');
    return decodeResponse(await internals.dispatch(toWire(request), ctx));
  }
  return Object.assign(call, internals);
}
