import { table, variable } from "../values.ts";

export const cluster = table({
  database_url_env: variable.optional(),
  redis_url_env: variable.optional(),
});
