/** Tokens of the management API, and who may call what. */

import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { LRUCache } from "lru-cache";
import { now } from "../core/clock.ts";
import type { Fault } from "../core/fault.ts";
import type { Exchange } from "../http/exchange.ts";
import { addressKey } from "../invoke/guards/rates/index.ts";
import type { Tenants } from "../tenants/index.ts";
import type { Access, Principal } from "./endpoint.ts";

const MAX_FAILURES = 10;
const FAILURE_WINDOW_MS = 60_000;
const MAX_ADDRESSES = 10_000;

const OFF: Fault = { code: "NOT_FOUND", detail: "The management API is off. Set MIK_ADMIN_TOKEN to turn it on." };
const NO_TOKEN: Fault = {
  code: "UNAUTHORIZED",
  detail: "Send a token, as `Authorization: Bearer <token>`.",
  headers: [["www-authenticate", 'Bearer realm="mik"']],
};
const WRONG_TOKEN: Fault = {
  code: "UNAUTHORIZED",
  detail: "The token is not valid.",
  headers: [["www-authenticate", 'Bearer realm="mik", error="invalid_token"']],
};
const NOT_YOURS: Fault = { code: "FORBIDDEN", detail: "A tenant's token opens only that tenant's own paths." };

/** Authenticates and authorizes callers of the management API, and throttles wrong tokens. */
export class AdminAuth {
  readonly #adminHash: string | undefined;
  readonly #findTenant: Tenants["findByToken"];
  readonly #failures = new LRUCache<string, { count: number; until: number }>({ max: MAX_ADDRESSES });

  constructor(adminToken: string | undefined, findTenant: Tenants["findByToken"]) {
    this.#adminHash = adminToken ? hashToken(adminToken) : undefined;
    this.#findTenant = findTenant;
  }

  /** Compares and looks up only hashes, so timing reveals nothing about a token. */
  async authenticate({ request, caller }: Exchange): Promise<Principal | Fault> {
    const { authorization } = request.headers;
    const token = /^Bearer +(.+)$/i.exec(authorization ?? "")?.[1];
    if (!this.#adminHash || token === undefined) return { role: "anonymous" };
    const hash = hashToken(token);
    if (isSameHash(hash, this.#adminHash)) return { role: "admin" };
    const tenant = looksLikeTenantToken(token) ? await this.#findTenant(hash) : undefined;
    return tenant ? { role: "tenant", tenant } : this.#fail(addressKey(caller.clientIp));
  }

  /** Gives the refusal, if there is one. It never reveals whether the tenant in the path exists. */
  authorize(principal: Principal, access: Access, tenantInPath: string | undefined): Fault | undefined {
    if (access === "anyone" || principal.role === "admin") return undefined;
    if (principal.role === "anonymous") return this.#adminHash ? NO_TOKEN : OFF;
    return access === "token" || (access === "tenant" && principal.tenant.id === tenantInPath) ? undefined : NOT_YOURS;
  }

  /** Counts a wrong token. Only wrong ones are throttled, so nobody can lock out a valid token at the same address. */
  #fail(address: string): Fault {
    const known = this.#failures.get(address);
    const failures = known && known.until > now() ? known : { count: 0, until: now() + FAILURE_WINDOW_MS };
    this.#failures.set(address, failures);
    if (++failures.count <= MAX_FAILURES) return WRONG_TOKEN;
    const retryAfterSecs = Math.ceil((failures.until - now()) / 1000);
    return { code: "RATE_LIMITED", detail: "Too many tokens from this address were not valid.", retryAfterSecs };
  }
}

/** The prefix lets secret scanners, and the gateway, recognize a tenant's token. */
const TENANT_TOKEN = /^mik_[\w-]{43}$/;

export function newTenantToken(): string {
  return `mik_${randomBytes(32).toString("base64url")}`;
}

function looksLikeTenantToken(token: string): boolean {
  return TENANT_TOKEN.test(token);
}

/** A tenant's token has 256 random bits, so a fast hash is as hard to reverse as a slow one. */
export function hashToken(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

function isSameHash(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(a), Buffer.from(b));
}
