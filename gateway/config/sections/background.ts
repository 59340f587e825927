/** `[events]`, `[[schedules]]` and `[runs]`. */
import { z } from "zod";
import { isHeaderName, isHeaderValue } from "../../../sdk/http/headers.ts";
import { DEFAULT_BACKOFF_MS, MAX_BACKOFF_MS, MAX_RETRIES } from "../../../sdk/runtime/step-protocol.ts";
import { timeZone } from "../time-zone.ts";
import { amount, flag, list, matching, name, named, oneOf, table, text, whole } from "../values.ts";

/** How the runs that a table starts are tried again. */
function retryKeys(retries: number): Record<"retries" | "backoff_ms", z.ZodDefault<z.ZodNumber>> {
  return {
    retries: whole(0, MAX_RETRIES).default(retries),
    backoff_ms: whole(0, MAX_BACKOFF_MS).default(DEFAULT_BACKOFF_MS),
  };
}

export const eventTable = table({
  scripts: list(name),
  triggers: list(name),
  tenants: flag.default(false),
  ...retryKeys(3),
});

const method = z.preprocess(
  (input) => (typeof input === "string" ? input.toUpperCase() : input),
  oneOf("GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"),
);

/** The Rust runtime also names a module by its file, as in "modules/cleanup.wasm". */
const moduleName = text.transform((value) => value.replace(/^.*[\\/]|\.wasm$/g, "")).pipe(name);

const scheduleTable = table({
  name: text,
  cron: text,
  timezone: timeZone.default("UTC"),
  enabled: flag.default(true),
  script: name.optional(),
  module: moduleName.optional(),
  method: method.default("GET"),
  path: matching(/^\/\S*$/, "must be a path that starts with /").default("/"),
  headers: named(
    text.refine(isHeaderName, "must be the name of a header"),
    text.refine(isHeaderValue, "must be one line of Latin-1 text"),
  ),
  body: z.unknown().optional(),
  triggers: list(name),
  ...retryKeys(0),
}).refine((schedule) => Boolean(schedule.script) !== Boolean(schedule.module), "must have either script or module");

export const schedules = z
  .array(scheduleTable, "must be written as [[schedules]], with double brackets")
  .superRefine((all, context) => {
    for (const [index, { name }] of all.entries()) {
      if (all.findIndex((other) => other.name === name) === index) continue;
      context.addIssue({ code: "custom", path: [index, "name"], message: "is already used by another schedule" });
    }
  });

export const runs = table({
  max_concurrent: whole(1, 1000).default(64),
  max_queued: whole(1).default(100_000),
  max_waiting: whole(1).default(1_000_000),
  max_signals: whole(0, 100_000).default(10_000),
  keep_signals_days: amount(0, 366)
    .refine((days) => days > 0, "must be above 0")
    .default(30),
  keep_days: amount(0, 3650).default(7),
  keep_runs: whole(0).default(100_000),
});
