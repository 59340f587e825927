/** Tenants share the gateway's origin with the platform and the console. These keep them from using that. */
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { TenantRef } from "./names.ts";
import { confineCookie, ownCookies } from "./serve/cookies.ts";

/** Browsers and proxies add some of these unasked, so none can be taken as meant for the tenant. */
const CREDENTIALS =
  /^(authorization|proxy-authorization|cf-access-.*|x-(amzn-oidc|auth-request|goog-iap|ms-token)-.*|x-forwarded-access-token)$/;

/** These act on the whole origin in a browser, or give orders to a proxy in front of the gateway. */
const BEYOND_THE_RESPONSE = new Set([
  "accept-ch",
  "alt-svc",
  "clear-site-data",
  "content-security-policy",
  "critical-ch",
  "nel",
  "origin-agent-cluster",
  "report-to",
  "service-worker-allowed",
  "set-cookie2",
  "set-login",
  "strict-transport-security",
  "surrogate-control",
  "use-as-dictionary",
  "x-content-type-options",
  "x-lighttpd-send-file",
  "x-reproxy-url",
  "x-sendfile",
]);

/** A page in a sandbox has an origin of its own, and runs no script. */
const SANDBOX: HeaderList = [
  ["content-security-policy", "sandbox"],
  ["x-content-type-options", "nosniff"],
];

/** A request's headers, as a tenant's code may see them. */
export function inbound(headers: HeaderList, tenant: TenantRef): HeaderList {
  return headers.flatMap(([name, value]): HeaderList => {
    if (name !== "cookie") return CREDENTIALS.test(name) ? [] : [[name, value]];
    const own = ownCookies(value, tenant);
    return own === "" ? [] : [[name, own]];
  });
}

/** A response's headers, as a client may see them. */
export function outbound(headers: HeaderList, tenant: TenantRef): HeaderList {
  const allowed = headers.flatMap(([name, value]): HeaderList => {
    if (name === "set-cookie") return [[name, confineCookie(value, tenant)]];
    // Other challenges make a browser ask for a password in the origin's name.
    const prompts = name === "www-authenticate" && /\b(basic|digest|ntlm|negotiate)\b/i.test(value);
    return prompts || BEYOND_THE_RESPONSE.has(name) || name.startsWith("x-accel-") ? [] : [[name, value]];
  });
  return [...allowed, ...SANDBOX];
}
