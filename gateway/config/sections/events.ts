import type { z } from "zod";
import { DEFAULT_BACKOFF_MS, MAX_BACKOFF_MS, MAX_RETRIES } from "../../../sdk/capabilities/steps.ts";
import { list, name, table, whole } from "../values.ts";

/** How the runs that a table starts are tried again. */
export function retryKeys(retries: number): Record<"retries" | "backoff_ms", z.ZodDefault<z.ZodNumber>> {
  return {
    retries: whole(0, MAX_RETRIES).default(retries),
    backoff_ms: whole(0, MAX_BACKOFF_MS).default(DEFAULT_BACKOFF_MS),
  };
}

export const eventTable = table({
  scripts: list(name),
  triggers: list(name),
  ...retryKeys(3),
});
