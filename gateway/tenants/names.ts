import { createHash } from "node:crypto";
import { z } from "zod";
import { SCRIPT_NAME, SCRIPT_NAME_RULE, TENANT_ID, TENANT_ID_RULE } from "../config/values.ts";
import type { Fault } from "../core/fault.ts";

export const NO_TENANT: Fault = { code: "NOT_FOUND", detail: "There is no such tenant." };

export function isTenantId(text: string): boolean {
  return TENANT_ID.test(text);
}

/** The uid of a tenant that has a folder of modules and no record. Its first characters prefix the tenant's cookies. */
export function folderUid(id: string): string {
  return createHash("sha256").update(id).digest("hex").slice(0, 32);
}

export const tenantId = z.string().regex(TENANT_ID, TENANT_ID_RULE);

export const scriptName = z.string().regex(SCRIPT_NAME, SCRIPT_NAME_RULE);

export const secretName = z
  .string()
  .regex(/^[A-Za-z_]\w{0,63}$/, "must be 1 to 64 letters, digits or _, and not start with a digit");
