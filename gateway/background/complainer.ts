import { now } from "../core/clock.ts";
import { UserError } from "../core/diagnostic.ts";
import type { Log } from "../telemetry/log.ts";

/** A store that is down fails every operation, and one line says it all. */
const COMPLAIN_EVERY_MS = 10_000;

/** Logs failures that no caller is there to hear of. */
export function complainer(log: Log): (error: unknown) => void {
  let quietUntil = 0;
  return (error) => {
    if (now() < quietUntil) return;
    quietUntil = now() + COMPLAIN_EVERY_MS;
    const stack = error instanceof UserError ? undefined : (error as Error).stack;
    log.error({ stack }, "Background work is held up: %s", (error as Error).message);
  };
}
