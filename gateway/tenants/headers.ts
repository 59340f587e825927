/** Tenants share the gateway's origin with the platform and the console. These header filters stop them abusing that. */
import type { HeaderList } from "../../sdk/http/headers.ts";
import { actsOnOrigin, SANDBOX } from "../core/origin.ts";
import { readOffers } from "../http/upgrade.ts";
import type { TenantRef } from "../invoke/target.ts";

/** Credentials. Browsers and proxies add some by themselves, so none can be assumed to be meant for the tenant. */
const CREDENTIALS =
  /^(authorization|proxy-authorization|cf-access-.*|x-(amzn-oidc|auth-request|goog-iap|ms-token)-.*|x-forwarded-access-token)$/;

const KEPT_ATTRIBUTE = /^(expires|max-age|secure|httponly|samesite|partitioned)(=|$)/i;

/** A request's headers, as a tenant's code may see them. */
export function filterRequestHeaders(headers: HeaderList, tenant: TenantRef): HeaderList {
  return headers.flatMap(([name, value]): HeaderList => {
    // A proxy that drops `Upgrade` leaves a token among the subprotocols of an ordinary request.
    const isOffer = name === "sec-websocket-protocol";
    if (name !== "cookie" && !isOffer) return CREDENTIALS.test(name) ? [] : [[name, value]];
    const own = isOffer ? readOffers(value).protocols.join(", ") : ownCookies(value, tenant);
    return own === "" ? [] : [[name, own]];
  });
}

/** A response's headers, as a client may see them. `cookiePath` is where the tenant's URLs lie, if not below `/tenant/`. */
export function filterResponseHeaders(headers: HeaderList, tenant: TenantRef, cookiePath?: string): HeaderList {
  const allowed = headers.flatMap(([name, value]): HeaderList => {
    if (name === "set-cookie") return [[name, confineCookie(value, tenant, cookiePath)]];
    return actsOnOrigin(name, value) ? [] : [[name, value]];
  });
  return [...allowed, ...SANDBOX];
}

/**
 * A tenant's cookies are stored under this prefix and its own path, and it sees no others. The prefix comes from the
 * uid, so a later tenant with the same id does not get what browsers still hold.
 */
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
export function confineCookie(header: string, tenant: TenantRef, path = `/tenant/${tenant.id}/`): string {
  const [pair, ...attributes] = header.split(";").map((part) => part.trim());
  const kept = attributes.filter((attribute) => KEPT_ATTRIBUTE.test(attribute));
  return [prefixOf(tenant) + pair, `Path=${path}`, ...kept].join("; ");
}
