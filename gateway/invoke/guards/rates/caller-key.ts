import { createHash } from "node:crypto";
import ipaddr from "ipaddr.js";
import type { Caller } from "../../../../sdk/http/caller.ts";

const MAX_ID_CHARS = 64;

/** One subscriber usually has a whole IPv6 /64 to pick addresses from. */
export function addressKey(address: string): string {
  if (!address.includes(":") || !ipaddr.IPv6.isValid(address)) return address;
  const network = ipaddr.IPv6.parse(address).parts.slice(0, 4);
  return `${network.map((part) => part.toString(16)).join(":")}::/64`;
}

/** Whom a rate limit counts: the user, or else the address. */
export function callerKey({ user, clientIp }: Caller): string {
  if (!user) return addressKey(clientIp);
  return user.id.length <= MAX_ID_CHARS
    ? `user ${user.id}`
    : `hash ${createHash("sha256").update(user.id).digest("base64url")}`;
}
