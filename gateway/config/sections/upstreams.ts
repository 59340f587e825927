/** `[upstreams.<name>]`. */
import { z } from "zod";
import { HTTP_TOKEN, matching, named, table, variable, whole } from "../values.ts";
import { breakerOrFlag, limitKeys, scopeList, tenantList } from "./guests.ts";

const MAX_URLS = 64;
const URLS_RULE = `must be a list of 1 to ${MAX_URLS} URLs`;

/** Completes a sentence that starts with the key or variable. It never quotes the URL, which may hold a secret. */
export function upstreamUrlFault(text: unknown): string | undefined {
  const url = typeof text === "string" && /^https?:\/\/[^\s,]+$/i.test(text) ? URL.parse(text) : null;
  if (!url) return "must be one URL that starts with http:// or https://";
  if (url.username || url.password) return "must have no user name or password: send them with headers_env";
  return url.search || url.hash ? "must have no query or fragment" : undefined;
}

const upstreamUrl = z.custom<string>().superRefine((text, context) => {
  const fault = upstreamUrlFault(text);
  if (fault) context.addIssue(fault);
});

const headerName = matching(HTTP_TOKEN, "must be the name of a header").refine(
  (name) => !/^(connection|content-length|expect|keep-alive|te|transfer-encoding|upgrade)$/i.test(name),
  "is a header that the gateway sets for each connection",
);

export const upstreamTable = table({
  url: upstreamUrl.optional(),
  url_env: variable.optional(),
  urls: z.array(upstreamUrl, URLS_RULE).min(1, URLS_RULE).max(MAX_URLS, URLS_RULE).optional(),
  retries: whole(0, 10).default(0),
  headers_env: named(headerName, variable),
  timeout_ms: limitKeys.timeout_ms,
  rate_limit: limitKeys.rate_limit,
  max_concurrent: limitKeys.max_concurrent,
  circuit_breaker: breakerOrFlag.prefault({}),
  scopes: scopeList,
  tenants: tenantList,
}).refine(
  ({ url, url_env, urls }) => [url, url_env, urls].filter(Boolean).length === 1,
  "must have exactly one of url, url_env and urls",
);
