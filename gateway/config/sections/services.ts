import { oneOf, table, url, variable } from "../values.ts";

export const SCHEMES = { database: ["postgres", "postgresql"], cache: ["redis", "rediss"], storage: ["s3"] };

export const serviceTable = table({
  kind: oneOf("database", "cache", "storage"),
  url: url(...Object.values(SCHEMES).flat()).optional(),
  url_env: variable.optional(),
  public_url: url("http", "https").optional(),
})
  .refine((service) => !(service.url && service.url_env), "must have url or url_env, not both")
  .refine(
    ({ kind, url }) => !url || SCHEMES[kind].some((scheme) => url.startsWith(`${scheme}://`)),
    "must have a url of its kind: postgres:// for a database, redis:// for a cache, s3:// for storage",
  );
