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

/** Writes one structured line. `fields` is an object whose members go beside the message, or an error. */
export type Log = Record<LogLevel, (message: unknown, fields?: unknown) => void>;

export function createLog(write: WriteLog): Log {
  const at = (level: LogLevel) => (message: unknown, fields?: unknown) =>
    write({ level, message: String(message), fields: JSON.stringify(fields) });
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
