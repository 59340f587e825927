/** Importing this defines the web globals. */
import hostJson from "mik:host/json@0.1.0";
import hostLog from "mik:host/log@0.1.0";
import type { LogRecord } from "../../capabilities/log.ts";
import { MAX_JSON_DEPTH } from "../../http/json.ts";
import { installGlobals } from "../../web/index.ts";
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

// This engine does not watch its stack. Deep nesting would trap, so any caller could open the module's breaker.
const engineParse = JSON.parse;
JSON.parse = (given, reviver) => {
  const text = String(given);
  if (text.length > MAX_JSON_DEPTH && isServing() && hostJson.depth(wellFormed(text)) > MAX_JSON_DEPTH) {
    throw new SyntaxError(`The JSON is nested more than ${MAX_JSON_DEPTH} deep`);
  }
  return engineParse(text, reviver);
};
