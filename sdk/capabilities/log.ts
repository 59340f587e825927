import { isError, Summary } from "../web/summary.ts";

export type LogLevel = "debug" | "info" | "warn" | "error";

export interface LogRecord {
  level: LogLevel;
  message: string;
  /** A JSON object, as text. */
  fields?: string;
  /** A guest's stack, before source maps are applied. */
  stack?: string;
}

export type WriteLog = (record: LogRecord) => void;

/**
 * Writes one structured line. `fields` is an object whose members go beside the message, or an error. They may also
 * come before the message, as in pino.
 */
type WriteLine = (message: unknown, fields?: unknown) => void;

/** Called itself, it writes at `info`. */
export type Log = WriteLine & Record<LogLevel, WriteLine>;

export function createLog(write: WriteLog): Log {
  const at = (level: LogLevel) => (first: unknown, second?: unknown) => {
    const hasFieldsFirst = typeof first === "object" && first !== null && typeof second === "string";
    const fields = hasFieldsFirst ? first : second;
    const summary = new Summary();
    const record: LogRecord = { level, message: summary.text(hasFieldsFirst ? second : first) };
    if (fields !== undefined && fields !== null) record.fields = JSON.stringify(toFields(fields, summary));
    if (summary.stack) record.stack = summary.stack;
    write(record);
  };
  return Object.assign(at("info"), { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") });
}

function toFields(fields: unknown, summary: Summary): object {
  const data = summary.data(fields);
  if (isError(fields)) return { error: data };
  return typeof data === "object" && data !== null && !Array.isArray(data) ? data : { value: data };
}
