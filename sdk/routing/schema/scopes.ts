import type { User } from "../../http/caller.ts";
import { forbidden, unauthorized } from "../../http/responses.ts";
import type { HttpResponse } from "../../http/wire.ts";

/** 401 without a user, and 403 for one who lacks any of `scopes`, with the challenges of RFC 6750. */
export function refuseScopes(scopes: readonly string[] | undefined, user: User | null): HttpResponse | undefined {
  if (!scopes) return undefined;
  if (!user) return unauthorized("A bearer token is required", { headers: { "www-authenticate": "Bearer" } });
  const missing = scopes.filter((scope) => !user.scopes.includes(scope));
  if (missing.length === 0) return undefined;
  const challenge = `Bearer error="insufficient_scope", scope="${scopes.join(" ")}"`;
  return forbidden(`The token lacks the scope ${missing.join(", ")}`, { headers: { "www-authenticate": challenge } });
}
