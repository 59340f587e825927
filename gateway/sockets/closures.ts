/** Why the gateway ends a connection. */
import { CLOSE, type Closure } from "../../sdk/capabilities/sockets.ts";
import type { User } from "../../sdk/http/caller.ts";
import { SHUTTING_DOWN } from "../core/fault.ts";
import type { Owner, Owners } from "../invoke/target.ts";

export const LOST: Closure = { code: CLOSE.lost, reason: "" };
export const GOING_AWAY: Closure = { code: CLOSE.goingAway, reason: SHUTTING_DOWN.detail };
export const TOKEN_EXPIRED: Closure = { code: CLOSE.policy, reason: "The token has expired." };
export const GONE: Closure = { code: CLOSE.goingAway, reason: "This is no longer served." };
export const TOO_SLOW: Closure = { code: CLOSE.policy, reason: "Messages were read too slowly." };
export const HOLDS_TOO_MUCH: Closure = { code: CLOSE.policy, reason: "The gateway holds too many messages." };

/** When a user's connection ends, by the wall clock. */
export function expiryOf(user: User | null): number {
  return ((user?.claims.exp as number | undefined) ?? Number.POSITIVE_INFINITY) * 1000;
}

/**
 * A connection's tenant as it is now, or undefined if it has been deleted, even if another has its id. The object that the
 * connection has may have left the cache, and then hears of no change. Rejects with a `StoreError`.
 */
export async function findAgain(owners: Owners, { id, uid }: Owner): Promise<Owner | undefined> {
  const found = await owners.find(id);
  return found?.uid === uid ? found : undefined;
}
