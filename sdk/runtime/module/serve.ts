/** A module's event loop. The build's entry imports this before the user's code, and exports what `serve` gives. */
// First, so that nothing keeps a reference to the engine's own `Promise`.
import "./promise.ts";
import host from "mik:host/channel@0.1.0";
import { parse, stringify } from "../channel.ts";
import { ENDED } from "../prelude.ts";
import {
  beginServing,
  isDryRun,
  notAtTopLevel,
  prelude,
  recording,
  refusal,
  toAnswer,
  type WitReply,
} from "./driver.ts";
import type { Report } from "./dry-run.ts";
import { runJobs } from "./promise.ts";

/** The engine's own hooks. The dry run's engine has none. */
declare const __cqjs: { runGc(): void };

const BALLAST_BYTES = 1024;
const BALLAST_COUNT = 140;
/** The engine keeps small blocks in pools by size, which only small values reach. */
const POOL_BYTES = 4096;
const POOL_STEP_BYTES = 16;
const POOL_COUNT = 32;

/**
 * The engine collects garbage when its heap passes a mark, and then moves the mark. A snapshot taken just below the
 * mark would make every request pay for a collection, so this leaves room for a typical one. It also zeroes
 * memory that start-up has freed, which then takes no space in the file.
 */
function makeHeadroom(): void {
  __cqjs.runGc();
  const ballast: unknown[] = [];
  for (let size = POOL_STEP_BYTES; size <= POOL_STEP_BYTES * POOL_COUNT; size += POOL_STEP_BYTES) {
    for (let filled = 0; filled < POOL_BYTES; filled += size) ballast.push("\0".repeat(size));
  }
  for (let count = 0; count < BALLAST_COUNT; count++) ballast.push(new ArrayBuffer(BALLAST_BYTES));
}

/** Blocks the thread whenever the guest has nothing to do but wait. */
function handle(event: string, body: WitReply["body"]): void {
  beginServing();
  prelude.dispatch(parse(event), body?.val);
  for (;;) {
    runJobs();
    const dueMs = prelude.tick();
    if (dueMs === ENDED) return;
    // Looking for an answer between timers keeps a chain of them from starving it.
    const reply = dueMs === 0 && prelude.channel.isIdle ? undefined : host.next(dueMs);
    if (reply) prelude.channel.deliver(reply.question, toAnswer(reply));
  }
}

/** `report` is what the build learns from the dry run, as JSON. */
export function serve(exported: unknown): { handle: typeof handle; report?: string } {
  const main = prelude.load(exported);
  runJobs();
  if (refusal) throw refusal;
  if (prelude.timers.nextDueMs() !== undefined) throw notAtTopLevel("A timer");
  if (isDryRun) {
    const description = main.describe() ?? { version: 1, routes: [] };
    return { handle, report: stringify({ description, recording, streams: "streams" in main } satisfies Report) };
  }
  makeHeadroom();
  return { handle };
}
