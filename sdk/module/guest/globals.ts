/** Importing this defines the web globals. */
import hostLog from "mik:host/log@0.1.0";
import { installGlobals } from "../../globals/index.ts";
import type { LogRecord } from "../../globals/log.ts";
import { isServing, platform } from "./top-level.ts";

/** A lone surrogate cannot cross the component boundary: it would trap. */
export function wellFormed(text: string): string {
  return (text as string & { toWellFormed(): string }).toWellFormed();
}

function write({ level, message, fields, stack }: LogRecord): void {
  if (isServing()) hostLog.write({ level, message: wellFormed(message), fields, stack: stack && wellFormed(stack) });
}

const engineRandom = Math.random;

export const { log, timers, beginRequest } = installGlobals(platform, write);

// Libraries draw numbers as they load. The engine's generator serves those, but its seed is frozen in the snapshot.
const hostRandom = Math.random;
Math.random = () => (isServing() ? hostRandom() : engineRandom());
