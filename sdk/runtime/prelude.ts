/**
 * What runs in every guest before its own code: the globals, `host`, and the handling of events. A script's engine and
 * a module's event loop both drive it, and run the promise jobs after each of its methods.
 */
import { bodyReader, type GuestEvent, type JobQuestion, readChecked } from "../capabilities/job.ts";
import { clip, logWriter } from "../capabilities/log.ts";
import type { TimerQueue } from "../capabilities/timers.ts";
import { createPlatform, type Platform } from "../capabilities/web.ts";
import type { Payload } from "../http/body.ts";
import { ok } from "../http/responses.ts";
import { encodeResponse, type HttpResponse, type WireResponse } from "../http/wire.ts";
import { internalError, isRoutes, type Module } from "../routing/module.ts";
import { type ParsedRequest, Request } from "../routing/request.ts";
import { type DescribedScript, type Handler, script } from "../routing/script.ts";
import { toScriptRequest } from "../routing/script-request.ts";
import { installGlobals } from "../web/index.ts";
import { isError, Summary } from "../web/summary.ts";
import { Channel, type Message, type Send } from "./channel.ts";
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

export interface Prelude {
  readonly channel: Channel;
  readonly platform: Platform;
  readonly timers: TimerQueue;
  /** Whether the host has been told how the job ends. */
  readonly hasEnded: boolean;
  /** Takes the guest's default export. Throws if that is no handler. */
  load(exported: unknown): DescribedScript | Module;
  dispatch(event: GuestEvent, body: Payload | undefined): void;
  /** Ends the job if that is due, or runs a timer and gives 0. Otherwise gives the milliseconds until one is due. */
  tick(): number | undefined;
  /** Has the job fail with `thrown`, unless it already has its outcome. */
  fail(thrown: unknown): void;
  /** Drops what the job has left unfinished. For a guest whose memory may not be reset. */
  endJob(): void;
}

/** Defines the globals. Asks the host nothing, so it can run before a snapshot. */
export function createPrelude(send: Send): Prelude {
  keepShapes();
  const channel = new Channel(send);
  const platform = createPlatform(channel);
  const { timers, beginRequest } = installGlobals(platform, logWriter(channel));
  const host = createHost(channel);
  const createContext = contextFactory(host, channel);
  let main: DescribedScript | Module;
  /** Set while routes serve a request. */
  let ctx: Context | undefined;
  /** Kept until the next tick, by when the promise jobs have run and may have begun a write. */
  let outcome: Message<JobQuestion> | undefined;
  let hasEnded = false;

  function respondWith({ status, headers, payload }: WireResponse): void {
    outcome ??= { value: { verb: "respond", status, headers }, body: payload };
  }

  function respond(response: HttpResponse): void {
    try {
      respondWith(encodeResponse(response));
    } catch (thrown) {
      fail(thrown);
    }
  }

  function fail(thrown: unknown): void {
    outcome ??= { value: { verb: "fail", cause: explain(thrown), question: channel.questionOf(thrown) }, body: "" };
  }

  function handlerThrew(thrown: unknown): void {
    if (channel.hooks) channel.hooks.beforeFailing(thrown, () => fail(thrown));
    else fail(thrown);
  }

  function serveScript(handler: DescribedScript, request: ParsedRequest): void {
    hasEnded = !!request.body?.read && !readChecked(channel, request.body);
    if (!hasEnded) handler(toScriptRequest(request), host).then(respond, handlerThrew);
  }

  function serveRoutes(routes: Module, request: ParsedRequest): void {
    ctx = createContext(request.fields, Date.now());
    try {
      const response = routes.serve(new Request(request), ctx);
      if (isPending(response)) response.then(respondWith, handlerThrew);
      else respondWith(response);
    } catch (thrown) {
      handlerThrew(thrown);
    }
  }

  function end({ value, body }: Message<JobQuestion>): void {
    const answer = channel.now("job", value, body);
    if ("code" in answer) channel.now("job", { verb: "fail", cause: answer.detail } satisfies JobQuestion);
    hasEnded = true;
  }

  /** A timer that throws fails a script. Routes go on, as a server does. */
  function runTimer(): boolean {
    try {
      return timers.runDue();
    } catch (thrown) {
      if (ctx) console.error("Uncaught", thrown);
      else fail(thrown);
      return true;
    }
  }

  function tick(): number | undefined {
    if (channel.isBlocked) return undefined;
    if (outcome) return void end(outcome);
    if (runTimer()) return 0;
    const dueMs = timers.nextDueMs();
    if (channel.isIdle) channel.hooks?.idle(dueMs !== undefined);
    if (ctx && !outcome && channel.isIdle && dueMs === undefined) {
      respondWith(internalError("The handler awaits a promise that nothing is left to settle", ctx));
    }
    return outcome ? 0 : dueMs;
  }

  return {
    channel,
    platform,
    timers,
    tick,
    fail,
    get hasEnded() {
      return hasEnded;
    },
    load(exported) {
      if (typeof exported !== "function") {
        throw new TypeError(
          "The default export must be a function: it must be `routes({ ... })`, `script(...)` or a handler",
        );
      }
      const made = exported as typeof main;
      main = typeof made.describe === "function" ? made : script(exported as Handler);
      return main;
    },
    dispatch(event, body) {
      beginRequest();
      if (event.type === "describe") return respond(ok(main.describe()));
      if (event.body && body) event.body.payload = body;
      else if (event.body) event.body.read = bodyReader(channel);
      if (isRoutes(main)) serveRoutes(main, event);
      else serveScript(main, event);
    },
    endJob() {
      timers.clear();
      channel.endJob();
      ctx = outcome = undefined;
      hasEnded = false;
    },
  };
}
