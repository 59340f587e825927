import { createHash } from "node:crypto";
import { z } from "zod";
import { TENANT_ID, TENANT_ID_RULE } from "../config/values.ts";

/** A tenant as its token identifies it. No later tenant with the same `id` has the same `uid`. */
export interface TenantRef {
  id: string;
  uid: string;
}

export function isTenantId(text: string): boolean {
  return TENANT_ID.test(text);
}

/** The uid of a tenant that has a folder of modules and no record. Its first characters prefix the tenant's cookies. */
export function folderUid(id: string): string {
  return createHash("sha256").update(id).digest("hex").slice(0, 32);
}

export const tenantId = z.string().regex(TENANT_ID, TENANT_ID_RULE);

export const scriptName = z
  .string()
  .regex(/^[A-Za-z0-9][\w-]{0,62}$/, "must be 1 to 63 letters, digits, - or _, starting with a letter or digit");
