import type { LogLevel, WriteLog } from "../capabilities/log.ts";
import { createExtras, type Method } from "./console-extras.ts";
import { Summary } from "./summary.ts";

const MAX_ARGUMENTS = 100;
const PLACEHOLDER = /%[sdifjoOc%]/g;

/** Each call that prints is one log record. */
export function createConsole(write: WriteLog): Record<string, Method> & { error: Method } {
  const printer =
    (level: LogLevel): Method =>
    (...args) => {
      const summary = new Summary();
      const message = format(args, summary);
      write(summary.stack ? { level, message, stack: summary.stack } : { level, message });
    };
  const info = printer("info");
  const printers = { debug: printer("debug"), log: info, info, warn: printer("warn"), error: printer("error") };
  return { ...printers, ...createExtras(printers, (args) => format(args, new Summary()), write) };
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
