import { CallError } from "../capabilities/call.ts";
import { BusyError } from "../data/service.ts";
import { toBytes } from "../http/body.ts";
import { earlyResponse } from "../http/outcome.ts";
import { badRequest, error, noContent, notFound } from "../http/responses.ts";
import { encodeResponse, type HttpResponse, type WireResponse } from "../http/wire.ts";
import { andThen, andThenOrElse } from "../runtime/eventually.ts";
import type { Context } from "../runtime/host.ts";
import { checkOptions } from "../runtime/options.ts";
import type { WithRouteParams } from "../runtime/project.ts";
import { type Middleware, type Responder, wrap } from "./middleware.ts";
import { createModule, internalError, type Module } from "./module.ts";
import { type ParamsOf, type Pattern, parseKey, RouteError, type RouteKey, splitPath } from "./pattern.ts";
import { Request } from "./request.ts";
import { type Handler, type Route, route } from "./route.ts";
import { Router } from "./router.ts";
import { shapeOf } from "./schema/coerce.ts";
import { describeRoutes } from "./schema/description.ts";

export interface ModuleOptions {
  /** Runs around every request, those that match no route too. The first is the outermost. */
  middleware?: readonly Middleware[];
}

export type RouteTable<Key extends RouteKey = RouteKey> = {
  [Each in Key]: Handler<Request<WithRouteParams<ParamsOf<Each>>>> | Route;
};

function toRoute(key: string, entry: unknown): Route {
  if (typeof entry === "function") return route({}, entry as Handler);
  if (typeof (entry as Partial<Route> | undefined)?.respond === "function") return entry as Route;
  throw new RouteError(key, "needs a handler function, or route(options, handler)");
}

/** A schema that requires a parameter which the path lacks would refuse every request. */
function checkParams({ key, segments }: Pattern, { contract }: Route): void {
  const required = (contract.params && shapeOf(contract.params).required) ?? [];
  const missing = required.find((name) => !segments.some(({ kind, text }) => kind !== "static" && text === name));
  if (missing) throw new RouteError(key, `has no {${missing}}, which its params schema requires`);
}

function decodePath(path: string, depth: number): string[] | undefined {
  const parts = splitPath(path, depth);
  try {
    return path.includes("%") ? parts.map(decodeURIComponent) : parts;
  } catch {
    return undefined;
  }
}

function unrouted(method: string, allowed: string[]): HttpResponse {
  if (allowed.length === 0) return notFound("No route has this path");
  const headers = { allow: allowed.join(", ") };
  if (method === "OPTIONS") return noContent({ headers });
  return error({ status: 405, detail: `This path does not take ${method}` }, { headers });
}

export function answerTo(thrown: unknown, ctx: Context): WireResponse {
  // A callee's trouble or a busy service is not this guest's fault: the gateway answers for it, as it does for a script.
  if (thrown instanceof CallError || thrown instanceof BusyError) throw thrown;
  const early = earlyResponse(thrown);
  try {
    return early ? encodeResponse(early) : internalError(thrown, ctx);
  } catch (unsendable) {
    return internalError(unsendable, ctx);
  }
}

function withoutBody({ status, headers, payload }: WireResponse): WireResponse {
  if (payload.length === 0) return { status, headers, payload };
  const others = headers.filter(([name]) => name !== "content-length");
  return { status, headers: [...others, ["content-length", String(toBytes(payload).length)]], payload: "" };
}

/** Makes a module or a script of handlers, keyed like `"GET /users/{id}"`. Throws for a malformed key or a conflict. */
export function routes<Key extends RouteKey>(table: RouteTable<Key>, options: ModuleOptions = {}): Module {
  checkOptions("routes", options, ["middleware"]);
  const router = new Router<Responder>();
  const listed = Object.entries(table).flatMap(([key, entry]) => {
    const target = toRoute(key, entry);
    return parseKey(key).map((pattern) => {
      checkParams(pattern, target);
      router.add(pattern, target.respond);
      return { method: pattern.method, path: pattern.path, contract: target.contract };
    });
  });

  const respond = wrap(options.middleware, (req, ctx) => {
    const fixed = router.findFixed(req.method, req.path);
    if (fixed) return fixed(req, ctx);
    const parts = decodePath(req.path, router.depth);
    if (!parts) return badRequest("The path is not valid percent-encoded UTF-8");
    const found = router.find(req.method, parts);
    if (!found) return unrouted(req.method, router.allowed(parts));
    Request.setParams(req, found.params);
    return found.value(req, ctx);
  });

  return createModule({
    describe: () => describeRoutes(listed),
    serve(req, ctx) {
      const recover = (thrown: unknown): WireResponse => answerTo(thrown, ctx);
      const response = andThenOrElse(() => respond(req, ctx), encodeResponse, recover);
      return req.method === "HEAD" ? andThen(response, withoutBody) : response;
    },
  });
}
