import { createHash, randomBytes, timingSafeEqual } from "node:crypto";

/** Lets secret scanners, and the gateway, know a tenant's token by sight. */
const TENANT_TOKEN = /^mik_[\w-]{43}$/;

export function newTenantToken(): string {
  return `mik_${randomBytes(32).toString("base64url")}`;
}

export function looksLikeTenantToken(token: string): boolean {
  return TENANT_TOKEN.test(token);
}

/** A tenant's token has 256 random bits, so a fast hash is as hard to reverse as a slow one. */
export function hashToken(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

export function isSameHash(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(a), Buffer.from(b));
}
