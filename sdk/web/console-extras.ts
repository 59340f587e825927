/** The methods of `console` that are built on those that print. A module that never names `console` goes without. */
import type { WriteLog } from "../capabilities/log.ts";

export type Method = (...args: unknown[]) => void;

export function createExtras(
  { info, error }: Record<"info" | "error", Method>,
  format: (args: unknown[]) => string,
  write: WriteLog,
): Record<string, Method> {
  const { now } = Date;
  const counts = new Map<unknown, number>();
  const startTimes = new Map<unknown, number>();

  function timeLog(label: unknown = "default", ...args: unknown[]): void {
    const startedAt = startTimes.get(label);
    if (startedAt !== undefined) info("%s: %dms", label, now() - startedAt, ...args);
  }

  function group(...args: unknown[]): void {
    if (args.length > 0) info(...args);
  }

  return {
    dir: (value) => info(value),
    table: (value) => info(value),
    trace: (...args) => write({ level: "debug", message: format(args), stack: new Error().stack }),
    assert(condition, ...args) {
      if (!condition) error(args.length > 0 ? `Assertion failed: ${format(args)}` : "Assertion failed");
    },
    count(label = "default") {
      counts.set(label, (counts.get(label) ?? 0) + 1);
      info("%s: %d", label, counts.get(label));
    },
    countReset: (label = "default") => void counts.delete(label),
    time: (label = "default") => void startTimes.set(label, now()),
    timeLog,
    timeEnd(label = "default") {
      timeLog(label);
      startTimes.delete(label);
    },
    group,
    groupCollapsed: group,
    // Records are not indented, so there is nothing to end.
    groupEnd: () => undefined,
  };
}
