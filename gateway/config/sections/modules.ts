import { z } from "zod";
import { hostPattern, list, milliseconds, name, oneOf, TENANT_ID, TENANT_ID_RULE, table, whole } from "../values.ts";
import { accessKeys, limitKeys } from "./guest.ts";

const breaker = table({
  min_calls: whole(1).default(5),
  error_percent: whole(1, 100).default(50),
  reset_ms: milliseconds.default(30_000),
});

/** Null when switched off. */
const breakerOrFlag = z.preprocess((input) => {
  if (typeof input !== "boolean") return input;
  return input ? {} : null;
}, breaker.nullable());

const tenantOrAll = z.string(TENANT_ID_RULE).refine((id) => id === "*" || TENANT_ID.test(id), TENANT_ID_RULE);

export const moduleTable = table({
  ...limitKeys,
  ...accessKeys,
  circuit_breaker: breakerOrFlag.prefault({}),
  tenants: z.preprocess((input) => (input === "*" ? ["*"] : input), list(tenantOrAll)).prefault([]),
  isolation: oneOf("request", "shared").default("request"),
  http_allowed: z.array(hostPattern, "must be a list in square brackets").optional(),
  max_threads: whole(1).optional(),
  services: list(name),
});
