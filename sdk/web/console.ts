import type { LogLevel, WriteLog } from "../capabilities/log.ts";
import { Summary } from "./summary.ts";

type Method = (...args: unknown[]) => void;

const MAX_ARGUMENTS = 100;
const PLACEHOLDER = /%[sdifjoOc%]/g;

/** Each call that prints is one log record. */
export function createConsole(write: WriteLog, nowMs: () => number): Record<string, Method> & { error: Method } {
  const printer =
    (level: LogLevel): Method =>
    (...args) => {
      const summary = new Summary();
      const message = format(args, summary);
      write(summary.stack ? { level, message, stack: summary.stack } : { level, message });
    };
  const info = printer("info");
  const error = printer("error");
  const counts = new Map<unknown, number>();
  const startTimes = new Map<unknown, number>();

  function timeLog(label: unknown = "default", ...args: unknown[]): void {
    const startedAt = startTimes.get(label);
    if (startedAt !== undefined) info("%s: %dms", label, nowMs() - startedAt, ...args);
  }

  function group(...args: unknown[]): void {
    if (args.length > 0) info(...args);
  }

  return {
    debug: printer("debug"),
    log: info,
    info,
    warn: printer("warn"),
    error,
    dir: (value) => info(value),
    table: (value) => info(value),
    trace: (...args) => write({ level: "debug", message: format(args, new Summary()), stack: new Error().stack }),
    assert(condition, ...args) {
      if (!condition) error(args.length > 0 ? `Assertion failed: ${format(args, new Summary())}` : "Assertion failed");
    },
    count(label = "default") {
      counts.set(label, (counts.get(label) ?? 0) + 1);
      info("%s: %d", label, counts.get(label));
    },
    countReset: (label = "default") => void counts.delete(label),
    time: (label = "default") => void startTimes.set(label, nowMs()),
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

function format(args: unknown[], summary: Summary): string {
  if (args.length === 0) return "";
  const [first, ...rest] = args.slice(0, MAX_ARGUMENTS);
  let head = summary.text(first);
  if (typeof first === "string" && rest.length > 0) {
    head = head.replace(PLACEHOLDER, (placeholder) => {
      if (placeholder === "%%") return "%";
      return rest.length > 0 ? substitute(placeholder, rest.shift(), summary) : placeholder;
    });
  }
  return [head, ...rest.map((value) => summary.text(value))].join(" ");
}

function substitute(placeholder: string, value: unknown, summary: Summary): string {
  if (placeholder === "%c") return "";
  if (placeholder === "%j") return String(JSON.stringify(summary.data(value)));
  const text = summary.text(value);
  if (typeof value === "bigint") return text;
  if (placeholder === "%d") return String(Number(text));
  if (placeholder === "%i") return String(Number.parseInt(text, 10));
  if (placeholder === "%f") return String(Number.parseFloat(text));
  return text;
}
