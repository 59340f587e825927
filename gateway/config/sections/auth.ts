import { table, text, url, variable } from "../values.ts";

export const auth = table({
  jwks_url: url("https", "http").optional(),
  public_key: text.optional(),
  secret_env: variable.optional(),
  issuer: text.optional(),
  audience: text.optional(),
}).refine(
  ({ jwks_url, public_key, secret_env }) => [jwks_url, public_key, secret_env].filter(Boolean).length === 1,
  "must have exactly one of jwks_url, public_key and secret_env",
);
