import type { LogRecord } from "../../../sdk/capabilities/log.ts";
import type { MovedJob } from "../protocol.ts";

const MAX_LINES = 100;
const MAX_CHARS = 64 * 1024;
const MAX_FIELD_CHARS = 8 * 1024;

const CAP_NOTICE: LogRecord = {
  level: "warn",
  message: `Further output is dropped: a call may log ${MAX_LINES} lines and ${MAX_CHARS / 1024} KB.`,
};

function clip(text: string): string {
  return text.length > MAX_FIELD_CHARS ? `${text.slice(0, MAX_FIELD_CHARS)}…` : text;
}

/** What to send in place of `record`, given what the call has `logged`, which this updates. */
export function capLog(record: LogRecord, logged: MovedJob["logged"]): LogRecord | undefined {
  if (logged.lines > MAX_LINES) return undefined;
  if (logged.lines === MAX_LINES || logged.chars >= MAX_CHARS) {
    logged.lines = MAX_LINES + 1;
    return CAP_NOTICE;
  }
  const message = clip(record.message);
  const stack = record.stack && clip(record.stack);
  const fields = (record.fields?.length ?? 0) > MAX_FIELD_CHARS ? '{"truncated":true}' : record.fields;
  logged.lines++;
  logged.chars += message.length + (stack?.length ?? 0) + (fields?.length ?? 0);
  return { level: record.level, message, fields, stack };
}
