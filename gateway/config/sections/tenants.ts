/** `[tenants]` and `[hooks]`. */
import { z } from "zod";
import {
  hostPattern,
  isTable,
  matching,
  milliseconds,
  name,
  named,
  oneOf,
  optionalList,
  rate,
  SCRIPT_NAME,
  SCRIPT_NAME_RULE,
  TENANT_ID,
  TENANT_ID_RULE,
  table,
  whole,
} from "../values.ts";
import { breakerOrFlag, kvMegabytes, limitKeys } from "./guests.ts";

export const tenantTable = table({
  ...limitKeys,
  max_calls: whole(0).optional(),
  quota: rate.optional(),
  max_scripts: whole(0).optional(),
  max_script_kb: whole(1, 65_536).optional(),
  total_memory_mb: whole(1, 1_000_000).optional(),
  max_kv_mb: kvMegabytes.optional(),
  max_schedules: whole(0, 1000).optional(),
  max_fetches: whole(0).optional(),
  max_sockets: whole(1, 10_000).optional(),
  max_connections: whole(0).optional(),
  http_allowed: optionalList(hostPattern),
  script_http_allowed: optionalList(hostPattern),
  services: optionalList(name),
});

export type TenantTable = z.output<typeof tenantTable>;

const overridesTable = named(matching(TENANT_ID, TENANT_ID_RULE), tenantTable);

/** `[tenants]` holds both the defaults, as plain keys, and a table of overrides for each tenant. */
export const tenants = z.custom<Record<string, unknown>>(isTable, "must be a table").transform((input, context) => {
  const entries = Object.entries(input);
  const parse = <Value>(schema: z.ZodType<Value>, tables: boolean): Value => {
    const part = Object.fromEntries(entries.filter(([, value]) => isTable(value) === tables));
    const { data, error } = schema.safeParse(part);
    for (const issue of error?.issues ?? []) context.addIssue({ ...issue });
    return data ?? z.NEVER;
  };
  return { defaults: parse(tenantTable, false), overrides: parse(overridesTable, true) };
});

const hookTable = table({
  timeout_ms: milliseconds.default(1000),
  on_error: oneOf("default", "fail").default("default"),
  circuit_breaker: breakerOrFlag.prefault({}),
});

/** A tenant must be able to give a script the hook's name. */
export const hooks = named(matching(SCRIPT_NAME, SCRIPT_NAME_RULE), hookTable);
