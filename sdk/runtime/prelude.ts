/**
 * What runs in every guest before its own code: the globals, `host`, and the handling of events. A script's engine and
 * a module's event loop both drive it, and run the promise jobs after each of its methods.
 */
import {
  type BlankRequest,
  blankRequest,
  bodyReader,
  checkBody,
  type EventExtras,
  type GuestEvent,
  type JobQuestion,
  STREAMS_HEADER,
} from "../capabilities/job.ts";
import { clip } from "../capabilities/log.ts";
import { CLOSE, type ClientAction, type ConnectionEvent } from "../capabilities/sockets.ts";
import type { TimerQueue } from "../capabilities/timers.ts";
import { notForm, type Payload } from "../http/body.ts";
import { packHeaders } from "../http/headers.ts";
import { earlyResponse, toResponse } from "../http/outcome.ts";
import { badRequest, ok } from "../http/responses.ts";
import { encodeResponse, type WireResponse } from "../http/wire.ts";
import { internalError, isRoutes, type Server } from "../routing/module.ts";
import { decodedBody } from "../routing/parsed-request.ts";
import { orRefuse, Request } from "../routing/request.ts";
import { bareHandlers, type DescribedScript, type Handler, script } from "../routing/script.ts";
import { withMethods } from "../routing/script-request.ts";
import type { Socket } from "../routing/socket.ts";
import { installGlobals } from "../web/index.ts";
import { forgetRandomness } from "../web/random.ts";
import { isError, Summary } from "../web/summary.ts";
import { type Afterwork, createAfterwork } from "./afterwork.ts";
import { serveApp } from "./app.ts";
import { isApp } from "./app-types.ts";
import { Channel, type Send } from "./channel.ts";
import { isPending } from "./eventually.ts";
import { type Context, contextFactory, createHost } from "./host.ts";
import { keepShapes } from "./shapes.ts";

function explain(thrown: unknown): string {
  try {
    if (!isError(thrown)) return `Uncaught ${new Summary().text(thrown)}`;
    const { name, message, stack = "" } = thrown as Error;
    return `${clip(`${name}: ${message}`)}\n${clip(stack)}`.trimEnd();
  } catch {
    return "Uncaught value that cannot be shown";
  }
}

/** What `tick` gives once the host has been told how the job ends. */
export const ENDED = -1;

type Main = DescribedScript | Server | Socket;

export interface Prelude {
  readonly channel: Channel;
  readonly timers: TimerQueue;
  /** Takes the guest's default export. Throws if that is no handler. */
  load(exported: unknown): Main;
  dispatch(event: GuestEvent, body: Payload | undefined): void;
  /** Ends the job if that is due, or runs a timer and gives 0. Otherwise gives the milliseconds until one is due. */
  tick(): number | undefined;
  /** Has the job fail with `thrown`, unless it already has its outcome. */
  fail(thrown: unknown): void;
}

type Writable<Value> = { -readonly [Key in keyof Value]: Value[Key] };

/** Defines the globals. Asks the host nothing, so it can run before a snapshot. */
export function createPrelude(send: Send): Prelude {
  keepShapes();
  const channel = new Channel(send);
  const timers = installGlobals(channel);
  const host = createHost(channel);
  const createContext = contextFactory(host, channel);
  let main: Main;
  let socket: Socket | undefined;
  /** The objects of the next job, or of the one in progress. Only routes and apps have a `req` and a `ctx` of their own. */
  let source: BlankRequest;
  let req: Writable<Request>;
  let ctx: Writable<Context> | undefined;
  /** Undefined in a module that has no use for it. */
  let afterwork: Afterwork | undefined;
  /** These two are kept until the next tick, by when the promise jobs have run and may have begun a write. */
  let response: WireResponse | undefined;
  let failure: JobQuestion | undefined;
  let hasResponded = false;
  let hasEnded = false;

  function prepare(): void {
    source = blankRequest(channel);
    afterwork = createAfterwork(channel);
    if ((typeof main === "object" && !socket) || isRoutes(main)) [req, ctx] = [new Request(source), createContext()];
    else withMethods(source.fields, source);
  }

  /** Drops what the last job has left unfinished, in a guest whose memory is not reset. */
  function beginAgain(): void {
    timers.clear();
    channel.endJob();
    response = failure = undefined;
    hasResponded = hasEnded = false;
    prepare();
  }

  function addExtras(
    { user, tenant, params, query, search, headers, body, isRun }: EventExtras,
    payload: Payload | undefined,
  ): void {
    const { fields } = source;
    fields.user = user ?? null;
    fields.tenant = tenant ?? null;
    if (isRun) channel.beforeRun?.();
    if (params) fields.params = params;
    if (typeof query === "string") respond(badRequest(notForm(query).message));
    else if (query) fields.query = query;
    source.search = search;
    source.headers = headers;
    source.body = body;
    if (body && payload) body.payload = payload;
    else if (body) Object.assign(body, bodyReader(channel));
  }

  function respondWith(given: WireResponse): void {
    if (!failure) response ??= given;
  }

  function respond(returned: unknown): void {
    try {
      respondWith(encodeResponse(toResponse(returned)));
    } catch (thrown) {
      fail(thrown);
    }
  }

  function fail(thrown: unknown): void {
    if (!response || hasResponded) failure ??= ["fail", explain(thrown), channel.questionOf(thrown)];
  }

  function handlerThrew(thrown: unknown): void {
    if (channel.hooks) channel.hooks.beforeFailing(thrown, () => fail(thrown));
    else fail(thrown);
  }

  /** `guard` and `ensure` throw their response. */
  function scriptThrew(thrown: unknown): void {
    try {
      const early = earlyResponse(thrown);
      if (early) return respond(early);
    } catch {
      // A proxy can throw when it is asked.
    }
    handlerThrew(thrown);
  }

  function serveScript(): void {
    const { fields, body } = source;
    hasEnded = !!body?.read && !checkBody(channel, body);
    if (hasEnded) return;
    if (body) fields.body = orRefuse(() => decodedBody(body, body.contentType), body);
    const handler = bareHandlers.get(main as DescribedScript) ?? (main as Handler);
    respondOnce(handler(fields as never, host));
  }

  function respondOnce(returned: unknown): void {
    if (isPending(returned)) Promise.resolve(returned).then(respond, scriptThrew);
    else respond(returned);
  }

  /** A connection may be older than this version of the guest. */
  function serveSocket(event: ConnectionEvent | undefined, payload: Payload | undefined): void {
    if (socket) return respondOnce(socket.serveSocket(source.fields as never, host, channel, event, payload));
    channel.now("sockets", ["close", CLOSE.goingAway, "This is no longer a socket."] satisfies ClientAction);
    respond(undefined);
  }

  function serveRoutes(context: Writable<Context>, timestamp: number): void {
    const { fields } = source;
    req.method = fields.method;
    req.path = fields.path;
    if (fields.params) req.params = fields.params;
    context.requestId = fields.requestId;
    context.clientIp = fields.clientIp;
    context.user = fields.user;
    context.tenant = fields.tenant;
    context.timestamp = timestamp;
    const served = (main as Server).serve(req as Request, context);
    if (isPending(served)) served.then(respondWith, handlerThrew);
    else respondWith(served);
  }

  function dispatch(event: GuestEvent, payload: Payload | undefined): void {
    if (hasEnded) beginAgain();
    forgetRandomness();
    if (!event) return respond(ok(main.describe(), (main as Server).streams && { headers: { [STREAMS_HEADER]: "1" } }));
    const { fields } = source;
    fields.method = event[0];
    fields.path = event[1];
    fields.requestId = event[2];
    fields.clientIp = event[3];
    if (event[5]) addExtras(event[5], payload);
    if (response) return;
    try {
      if (socket || event[5]?.socket) serveSocket(event[5]?.socket, payload);
      else if (ctx) serveRoutes(ctx, event[4]);
      else serveScript();
    } catch (thrown) {
      scriptThrew(thrown);
    }
  }

  function runTimer(): boolean {
    try {
      return timers.runDue();
    } catch (thrown) {
      fail(thrown);
      return true;
    }
  }

  function end(question: JobQuestion, body?: Payload): number {
    const answer = channel.now("job", question, body);
    if ("code" in answer) channel.now("job", ["fail", answer.detail] satisfies JobQuestion);
    hasEnded = true;
    return ENDED;
  }

  function sendResponse({ status, headers, payload, stream }: WireResponse): number {
    if (!stream && !afterwork?.unfinished) return end([status, packHeaders(headers)], payload);
    hasResponded = true;
    const answer = afterwork?.respond(response as WireResponse);
    return !answer || "code" in answer ? end(["fail", answer?.detail ?? "The module was built without streams"]) : 0;
  }

  function tick(): number | undefined {
    if (hasEnded) return ENDED;
    if (channel.isBlocked) return undefined;
    const unsent = hasResponded ? undefined : response;
    if (unsent && !failure && !channel.hooks) return sendResponse(unsent);
    const isHeld =
      !hasResponded && (failure || unsent) && channel.hooks?.holdsOutcome(!!failure || (unsent?.status ?? 0) >= 400);
    if (failure && !isHeld) return end(failure);
    if (unsent && !isHeld) return sendResponse(unsent);
    if (hasResponded && !afterwork?.unfinished) return end("end");
    const dueMs = timers.nextDueMs();
    if (dueMs === 0 && runTimer()) return 0;
    if (!channel.isIdle) return dueMs;
    if (channel.hooks?.idle(dueMs === undefined ? undefined : timers)) return 0;
    if (isHeld) return dueMs;
    if (ctx && !failure && channel.isIdle && dueMs === undefined) {
      if (hasResponded) return end("end");
      respondWith(internalError("The handler awaits a promise that nothing is left to settle", ctx));
    }
    return failure || (response && !hasResponded) ? 0 : dueMs;
  }

  function load(exported: unknown): Main {
    const made = exported as DescribedScript;
    if (typeof exported === "function") main = typeof made.describe === "function" ? made : script(exported as Handler);
    else if ((exported as Partial<Socket> | null | undefined)?.serveSocket) main = socket = exported as Socket;
    else if (isApp(exported)) main = serveApp(exported, channel, () => afterwork as Afterwork);
    else {
      throw new TypeError(
        "The default export must be a function or have `fetch`: it must be `routes({ ... })`, `script(...)`, `socket(...)`, a handler or an app",
      );
    }
    prepare();
    return main;
  }

  return { channel, timers, load, dispatch, tick, fail };
}
