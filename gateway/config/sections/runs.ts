import { amount, table, whole } from "../values.ts";

export const runs = table({
  max_concurrent: whole(1, 1000).default(64),
  max_queued: whole(1).default(100_000),
  keep_days: amount(0, 3650).default(7),
  keep_runs: whole(0).default(100_000),
});
