import type { LogLevel } from "../../../../sdk/capabilities/log.ts";
import type { HostInterfaces } from "../scope.ts";

const LEVELS = {
  trace: "debug",
  debug: "debug",
  info: "info",
  warn: "warn",
  error: "error",
  critical: "error",
} satisfies Record<string, LogLevel>;

export const wasiLogging: HostInterfaces = {
  "wasi:logging/logging": (scope) => ({
    log(level: keyof typeof LEVELS, context: string, message: string): void {
      scope.job.log({ level: LEVELS[level], message, fields: context ? JSON.stringify({ context }) : undefined });
    },
  }),
};
