import { z } from "zod";

/** An id also names a folder, so it has one spelling even where the file system ignores letter case. */
const TENANT_ID = /^[a-z0-9][a-z0-9_-]{0,62}$/;

export function isTenantId(text: string): boolean {
  return TENANT_ID.test(text);
}

export const tenantId = z
  .string()
  .regex(TENANT_ID, "must be 1 to 63 lower-case letters, digits, - or _, starting with a letter or digit");

export const scriptName = z
  .string()
  .regex(/^[A-Za-z0-9][\w-]{0,62}$/, "must be 1 to 63 letters, digits, - or _, starting with a letter or digit");
