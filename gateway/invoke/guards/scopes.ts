import type { User } from "../../../sdk/http/caller.ts";
import type { Fault } from "../../core/fault.ts";

/** Why `user` may not call something that needs all of `scopes`, in the terms of RFC 6750. */
export function refuseScopes(scopes: string[], user: User | null): Fault | undefined {
  if (scopes.length === 0) return undefined;
  if (!user)
    return { code: "UNAUTHORIZED", detail: "A bearer token is required.", headers: [["www-authenticate", "Bearer"]] };
  const missing = scopes.filter((scope) => !user.scopes.includes(scope));
  if (missing.length === 0) return undefined;
  return {
    code: "FORBIDDEN",
    detail: `The token lacks the scope ${missing.join(", ")}.`,
    headers: [["www-authenticate", `Bearer error="insufficient_scope", scope="${scopes.join(" ")}"`]],
  };
}
