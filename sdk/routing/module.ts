/** What `routes` gives, and how a test calls it. */
import type { CallOptions } from "../capabilities/call.ts";
import { encodeBody, encodeMessage, MalformedBody, toBytes } from "../http/body.ts";
import { isCallerHeader } from "../http/caller.ts";
import { badRequest, error } from "../http/responses.ts";
import { decodeResponse, encodeResponse, type HttpResponse, type WireResponse } from "../http/wire.ts";
import type { Eventually } from "../runtime/eventually.ts";
import type { Context } from "../runtime/host.ts";
import { inTest } from "../runtime/in-test.ts";
import { checkOptions, isPassedOn } from "../runtime/options.ts";
import { localBody, parseRequest } from "./parsed-request.ts";
import { Request } from "./request.ts";
import type { Description } from "./schema/description.ts";

/** A request made in-process, in the form that `host.call` takes. */
export interface ModuleCall extends Omit<CallOptions, "timeoutMs"> {
  query?: Record<string, unknown>;
  /** The placeholders of one of the gateway's `[[routes]]`. */
  routeParams?: Record<string, string>;
}

const CALL_OPTIONS = ["method", "path", "query", "routeParams", "headers", "body"];

/** What the prelude needs of `routes`, and of a `{ fetch }` export. */
export interface Server {
  /** Whether it can read a request's body as that arrives. */
  streams?: true;
  /** A handler's error is logged, and becomes a 500. Only an uncaught `CallError` or `BusyError` is passed on. */
  serve(req: Request, ctx: Context): Eventually<WireResponse>;
  describe(): Description | undefined;
}

interface Internals extends Server {
  describe(): Description;
}

/** A plain function, which a test can call. Bodies are serialised as they are in the gateway. */
export interface Module extends Internals {
  (call: ModuleCall, ctx: Context): Promise<HttpResponse>;
}

export function isRoutes(value: unknown): value is Module {
  return typeof value === "function" && typeof (value as Module).serve === "function";
}

function toRequest(
  { method = "GET", path = "/", query = {}, routeParams, headers: given, body }: ModuleCall,
  ctx: Context,
): Request {
  const { headers, payload } = encodeMessage(given, body);
  const search = encodeBody(query, "application/x-www-form-urlencoded");
  const raw = {
    method: method.toUpperCase(),
    path: search ? `${path}${path.includes("?") ? "&" : "?"}${search}` : path,
    headers: headers.filter(([name]) => !isCallerHeader(name)),
  };
  const source = parseRequest(raw, ctx, localBody(toBytes(payload), ctx.maxJsonBytes));
  if (routeParams) source.fields.params = routeParams;
  return new Request(source);
}

export function createModule(internals: Internals): Module {
  async function call(request: ModuleCall, ctx: Context): Promise<HttpResponse> {
    if (!ctx) throw new TypeError('A module needs a context: pass createTestContext() from "mik-sdk/testing"');
    checkOptions("module", request, CALL_OPTIONS, (name, all) => name === "timeoutMs" || isPassedOn(name, all));
    let req: Request;
    try {
      req = toRequest(request, ctx);
    } catch (thrown) {
      // A query that the gateway would refuse.
      if (thrown instanceof MalformedBody) return badRequest(thrown.message);
      throw thrown;
    }
    return inTest(ctx, async () => decodeResponse(await internals.serve(req, ctx)));
  }
  return Object.assign(call, internals);
}

/** Logs `cause`, with its stack, and tells the caller only which request to ask about. */
export function internalError(cause: unknown, ctx: Context): WireResponse {
  ctx.log.error(cause);
  const meta = { requestId: ctx.requestId };
  return encodeResponse(error({ status: 500, detail: "The handler failed. The cause is in the log.", meta }));
}
