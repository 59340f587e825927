import { z } from "zod";
import {
  hostPattern,
  isTable,
  matching,
  name,
  named,
  rate,
  TENANT_ID,
  TENANT_ID_RULE,
  table,
  whole,
} from "../values.ts";
import { limitKeys } from "./guests.ts";

export const tenantTable = table({
  ...limitKeys,
  max_calls: whole(0).optional(),
  quota: rate.optional(),
  max_scripts: whole(0).optional(),
  max_script_kb: whole(1, 65_536).optional(),
  total_memory_mb: whole(1, 1_000_000).optional(),
  // Without defaults, which would hide those of `[tenants]` from a tenant that has a table of its own.
  http_allowed: z.array(hostPattern, "must be a list in square brackets").optional(),
  services: z.array(name, "must be a list in square brackets").optional(),
});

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
