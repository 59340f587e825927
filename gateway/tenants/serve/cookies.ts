/** A tenant has a cookie jar of its own: its cookies are stored under a prefix and a path, and it sees no others. */
import type { TenantRef } from "../names.ts";

const KEPT_ATTRIBUTE = /^(expires|max-age|secure|httponly|samesite|partitioned)(=|$)/i;

/** From the uid, so that a later tenant with the same id does not get what browsers still hold. */
function prefixOf({ uid }: TenantRef): string {
  return `mik${uid.slice(0, 8)}.`;
}

/** The tenant's own part of a `Cookie` header, under the names that it gave them. */
export function ownCookies(header: string, tenant: TenantRef): string {
  const prefix = prefixOf(tenant);
  const pairs = header.split(";").map((pair) => pair.trim());
  return pairs.flatMap((pair) => (pair.startsWith(prefix) ? pair.slice(prefix.length) : [])).join("; ");
}

/** A `Set-Cookie` header that holds for this host and the tenant's paths alone. */
export function confineCookie(header: string, tenant: TenantRef): string {
  const [pair, ...attributes] = header.split(";").map((part) => part.trim());
  const kept = attributes.filter((attribute) => KEPT_ATTRIBUTE.test(attribute));
  return [prefixOf(tenant) + pair, `Path=/tenant/${tenant.id}/`, ...kept].join("; ");
}
