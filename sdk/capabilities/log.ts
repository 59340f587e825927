/** `host.log`, and the way that `console` takes to the same log. */
import type { AnyBody } from "../http/body.ts";
import type { Channel, Fake } from "../runtime/channel.ts";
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

/** Cuts a text to more than the log keeps, so that the log decides how to shorten it. */
export function clip<Text extends string | undefined>(text: Text): Text {
  return text?.slice(0, 10_000) as Text;
}

export function logWriter(channel: Channel): WriteLog {
  return ({ level, message, fields, stack }) =>
    channel.now("log", { level, message: clip(message), fields: clip(fields), stack: clip(stack) });
}

export function stub(channel: Channel): { log: Log } {
  return { log: createLog(logWriter(channel)) };
}

type RecordedLog = Omit<LogRecord, "fields"> & { fields?: AnyBody };

/** `logs` has what was logged, with the errors that routes threw. */
export function fake(): Fake<{ log: Log; readonly logs: RecordedLog[] }> {
  const logs: RecordedLog[] = [];
  const log = createLog(({ fields, ...record }) =>
    logs.push(fields ? { ...record, fields: JSON.parse(fields) } : record),
  );
  return { members: { log, logs } };
}
