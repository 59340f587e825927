/** The sections that set up the gateway itself: `[server]`, `[cors]`, `[cluster]` and `[tracing]`. */
import { isIP } from "node:net";
import type { z } from "zod";
import { timeZone } from "../time-zone.ts";
import {
  amount,
  flag,
  HTTP_TOKEN,
  hostPattern,
  list,
  matching,
  oneOf,
  port,
  seconds,
  table,
  text,
  url,
  variable,
  whole,
} from "../values.ts";

/** Files written for the Rust runtime ask for the default with 0. */
function zeroOr(schema: z.ZodNumber, fallback: number): z.ZodDefault<z.ZodType<number>> {
  return schema.transform((value) => value || fallback).default(fallback);
}

function isAddressRange(range: string): boolean {
  const [, address = "", prefix = "0"] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  const family = isIP(address);
  return family !== 0 && Number(prefix) <= (family === 4 ? 32 : 128);
}

export const MAX_BODY_MB = 2047;

export const server = table({
  host: text.default("127.0.0.1"),
  port: port.default(3000),
  modules: text.default("modules/"),
  scripts: text.default("scripts/"),
  user_modules: text.default("user-modules/"),
  static: text.default("public/"),
  data: text.default(".mik/"),
  http_allowed: list(hostPattern),
  timezone: timeZone.default("UTC"),
  execution_timeout_secs: seconds(0.001).default(30),
  max_body_size_mb: zeroOr(amount(0, MAX_BODY_MB), 10),
  max_json_size_mb: zeroOr(amount(0, MAX_BODY_MB), 1),
  max_concurrent_requests: zeroOr(whole(0), 1000),
  max_per_module_requests: zeroOr(whole(0), 256),
  max_threads: zeroOr(whole(0, 1024), 64),
  cache_size: zeroOr(whole(0, 1_000_000), 100),
  max_cache_mb: zeroOr(whole(0), 256),
  shutdown_timeout_secs: seconds(0).default(30),
  watch_debounce_ms: whole(0, 60_000).default(50),
  tls_cert: text.optional(),
  tls_key: text.optional(),
  compression: flag.default(true),
  logging: flag.default(true),
  discovery: oneOf("public", "token").default("public"),
  trusted_proxies: list(text.refine(isAddressRange, 'must be an IP address or a range such as "10.0.0.0/8"')),
});

const origin = matching(
  /^(\*|[a-z][a-z\d+.-]*:\/\/[^\s/]+)$/,
  'must be "*" or an origin with no path or final slash, such as "https://app.example.com"',
).refine(
  (value) => !/^https?:/.test(value) || (URL.canParse(value) && !value.includes("*")),
  "must name one host, with no * in it",
);
const token = matching(HTTP_TOKEN, "must be one method or header name");

export const cors = table({
  origins: list(origin),
  methods: list(token),
  headers: list(token),
  credentials: flag.default(false),
  max_age: whole(0).optional(),
}).refine(({ origins, credentials }) => !(credentials && origins.includes("*")), {
  path: ["credentials"],
  error: 'must be false while origins has "*", or every site could act as its visitors',
});

export const cluster = table({
  database_url_env: variable.optional(),
  redis_url_env: variable.optional(),
});

export const tracing = table({
  enabled: flag.default(true),
  otlp_endpoint: url("http", "https").optional(),
  service_name: text.default("mik"),
});
