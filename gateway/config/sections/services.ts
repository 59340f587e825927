import { oneOf, table, url, variable } from "../values.ts";

export const serviceTable = table({
  kind: oneOf("database", "cache", "storage"),
  url: url("postgres", "postgresql", "redis", "rediss", "s3").optional(),
  url_env: variable.optional(),
}).refine((service) => !(service.url && service.url_env), "must have url or url_env, not both");
