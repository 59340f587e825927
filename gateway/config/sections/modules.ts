import { z } from "zod";
import { list, oneOf, TENANT_ID, TENANT_ID_RULE, table, whole } from "../values.ts";
import { accessKeys, limitKeys } from "./guest.ts";

const tenantOrAll = z.string(TENANT_ID_RULE).refine((id) => id === "*" || TENANT_ID.test(id), TENANT_ID_RULE);

export const moduleTable = table({
  ...limitKeys,
  ...accessKeys,
  tenants: z.preprocess((input) => (input === "*" ? ["*"] : input), list(tenantOrAll)).prefault([]),
  isolation: oneOf("request", "shared").default("request"),
  max_threads: whole(1).optional(),
});
