/** The build's entry imports this before the user's code, and exports what `serve` gives. */
import settings from "mik:host/settings@0.1.0";
import { toBytes } from "../../http/body.ts";
import { callerFromHeaders } from "../../http/caller.ts";
import type { WireResponse } from "../../http/wire.ts";
import { Context, type Runtime } from "../../routing/context.ts";
import { internalError } from "../../routing/failure.ts";
import { isModule } from "../../routing/module.ts";
import { isPending } from "../eventually.ts";
import { dropUnfinished, runUntil } from "./event-loop.ts";
import { sendEvent } from "./events.ts";
import { send } from "./exchanges.ts";
import { beginRequest, log, timers } from "./globals.ts";
import type { HandlerRequest, HandlerResponse } from "./interfaces.ts";
import { runJobs } from "./promise.ts";
import { services } from "./services.ts";
import { beginServing, isRehearsal, notAtTopLevel, recording } from "./top-level.ts";

/** The engine's own hooks. The rehearsal's engine has none. */
declare const __cqjs: { runGc(): void };

const BALLAST_BYTES = 2048;
const BALLAST_COUNT = 70;
/** The engine keeps small blocks in pools by size, which only small values reach. */
const POOL_STEP_BYTES = 16;
const POOL_COUNT = 32;

const runtime: Runtime = {
  log,
  send,
  sendEvent,
  services,
  env: () => Object.fromEntries(settings.env()),
  secrets: () => Object.fromEntries(settings.secrets()),
  maxJsonBytes: () => settings.maxJsonBytes(),
};

/**
 * The engine collects garbage when its heap passes a mark, and then moves the mark. A snapshot taken just below the
 * mark would make every request pay for a collection, so this leaves room for a typical one. It also zeroes
 * memory that start-up has freed, which then takes no space in the file.
 */
function makeHeadroom(): void {
  __cqjs.runGc();
  const ballast: unknown[] = [];
  for (let size = POOL_STEP_BYTES; size <= POOL_STEP_BYTES * POOL_COUNT; size += POOL_STEP_BYTES) {
    for (let filled = 0; filled < BALLAST_BYTES; filled += size) ballast.push("\0".repeat(size));
  }
  for (let count = 0; count < BALLAST_COUNT; count++) ballast.push(new ArrayBuffer(BALLAST_BYTES));
}

export interface Served {
  handle(request: HandlerRequest): HandlerResponse;
  /** What the build learns from the rehearsal, as JSON. */
  report?: string;
}

export function serve(module: unknown): Served {
  if (!isModule(module)) throw new TypeError("The default export must be `routes({ ... })`");
  runJobs();
  if (timers.nextDueMs() !== undefined) throw notAtTopLevel("A timer");
  const report = isRehearsal ? JSON.stringify({ description: module.describe(), recording }) : undefined;
  const { dispatch } = module;
  if (!isRehearsal) makeHeadroom();

  function handle({ method, path, headers, body }: HandlerRequest): HandlerResponse {
    beginServing();
    beginRequest();
    const ctx = new Context(callerFromHeaders(headers), runtime);
    const result = dispatch({ method: method.toUpperCase(), path, headers, payload: body ?? "" }, ctx);

    let response: WireResponse | undefined;
    if (isPending(result)) {
      result.then((settled) => {
        response = settled;
      });
    } else response = result;
    runUntil(() => response !== undefined);
    dropUnfinished();

    response ??= internalError("The handler awaits a promise that nothing is left to settle", ctx);
    const { status, payload } = response;
    return { status, headers: response.headers, body: payload.length > 0 ? toBytes(payload) : null };
  }
  return { handle, report };
}
