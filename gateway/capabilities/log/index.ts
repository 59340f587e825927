import type { LogLevel, LogRecord } from "../../../sdk/capabilities/log.ts";
import { DONE } from "../../../sdk/runtime/channel.ts";
import { expect, fieldsOf, optional, text } from "../checks.ts";
import type { Capability } from "../index.ts";

const LEVELS: unknown[] = ["debug", "info", "warn", "error"] satisfies LogLevel[];

export const capability: Capability = {
  inline({ value }, job) {
    const { level, message, fields, stack } = fieldsOf(value);
    expect(LEVELS.includes(level), "an unknown log level");
    job.log({
      level: level as LogLevel,
      message: text(message),
      fields: optional(fields, text),
      stack: optional(stack, text),
    });
    return DONE;
  },
  interfaces: {
    "mik:host/log": (scope) => ({ write: (entry: LogRecord) => scope.job.log(entry) }),
  },
};
