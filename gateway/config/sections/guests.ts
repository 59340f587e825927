/** The tables of modules and scripts, and the keys that they have in common with tenants' scripts. */
import { z } from "zod";
import { timeZone } from "../time-zone.ts";
import {
  amount,
  flag,
  hostPattern,
  list,
  matching,
  milliseconds,
  name,
  named,
  oneOf,
  optionalList,
  rate,
  TENANT_ID,
  TENANT_ID_RULE,
  table,
  variable,
  whole,
} from "../values.ts";

/** Unset here, because the default depends on the kind of guest and on `[server]`. */
export const limitKeys = {
  timeout_ms: milliseconds.optional(),
  cpu_ms: milliseconds.optional(),
  memory_mb: whole(1, 4096).optional(),
  max_concurrent: whole(0).optional(),
  rate_limit: rate.optional(),
  timezone: timeZone.optional(),
};

/** Fractions are refused, since `1.10` would arrive as "1.1". */
const envValue = z
  .custom<string | boolean | number>(
    (value) => typeof value === "string" || typeof value === "boolean" || Number.isInteger(value),
    "must be text in quotes",
  )
  .transform(String);

const breaker = table({
  min_calls: whole(1).default(5),
  error_percent: whole(1, 100).default(50),
  reset_ms: milliseconds.default(30_000),
  ignore_statuses: list(whole(500, 599)),
});

/** Null when switched off. */
export const breakerOrFlag = z.preprocess((input) => {
  if (typeof input !== "boolean") return input;
  return input ? {} : null;
}, breaker.nullable());

export const kvMegabytes = amount(0, 1_000_000);

export const scopeList = list(matching(/^[^\s"\\]+$/, "must be one scope, with no spaces"));

/** For the platform's modules and scripts. */
const accessKeys = {
  public: flag.default(true),
  scopes: scopeList,
  env: named(variable, envValue),
  secrets: list(variable),
  services: list(name),
  http_allowed: optionalList(hostPattern),
  max_calls: whole(0).default(100),
  max_kv_mb: kvMegabytes.default(100),
  circuit_breaker: breakerOrFlag.prefault({}),
};

const tenantOrAll = z.string(TENANT_ID_RULE).refine((id) => id === "*" || TENANT_ID.test(id), TENANT_ID_RULE);
export const tenantList = z.preprocess((input) => (input === "*" ? ["*"] : input), list(tenantOrAll)).prefault([]);

export const moduleTable = table({
  ...limitKeys,
  ...accessKeys,
  tenants: tenantList,
  isolation: oneOf("request", "shared").default("request"),
  max_threads: whole(1).optional(),
});

export const scriptTable = table({
  ...limitKeys,
  ...accessKeys,
  triggers: list(name),
});

const { public: _public, circuit_breaker: _breaker, ...codegenKeys } = accessKeys;

/** What `mik codegen` copies into the table of each script that it writes. The gateway reads only those copies. */
export const codegenTable = table({ ...limitKeys, ...codegenKeys });
