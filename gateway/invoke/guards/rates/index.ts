import { createHash } from "node:crypto";
import ipaddr from "ipaddr.js";
import type { Caller } from "../../../../sdk/http/caller.ts";
import { findHeader, type HeaderList } from "../../../../sdk/http/headers.ts";
import type { Config } from "../../../config/index.ts";
import type { TenantSettings } from "../../../config/settings.ts";
import type { Rate } from "../../../config/values.ts";
import { UserError } from "../../../core/diagnostic.ts";
import { type Fault, isFault } from "../../../core/fault.ts";
import { redisUrlFault } from "../../../core/redis-url.ts";
import { openEmbedded } from "../../../store/index.ts";
import type { Log } from "../../../telemetry/log.ts";
import { QUOTAS_FORMAT, Quotas } from "./quotas.ts";
import { localRateStore, type RateStore } from "./store.ts";
import type { WindowCount } from "./windows.ts";

const MAX_ID_CHARS = 64;

interface CountedTenant {
  id: string;
  /** Differs between tenants that had the same id at different times, and is the same on every gateway. */
  uid: string;
}

/** Rate limits and quotas. Each `admit` counts a call, and gives the headers for its response or else the refusal. */
export class Rates {
  readonly #store: RateStore;
  /** Each tenant's owner key, by its id, since a `Caller` has only the id. */
  readonly #owners = new Map<string, string>();

  constructor(store: RateStore) {
    this.#store = store;
  }

  /** Whether the cluster's Redis is counting. Undefined without one. */
  get redisState(): RateStore["state"] {
    return this.#store.state;
  }

  /** `subject` names what is limited. Each of its callers has `rate`. */
  async admitCaller(subject: string, caller: Caller, rate: Rate): Promise<HeaderList | Fault> {
    const owner = caller.tenant === null ? "" : (this.#owners.get(caller.tenant) ?? caller.tenant);
    const counted = await this.#store.countCaller(owner, `${subject} ${callerKey(caller)}`, windowEndFromNow(rate));
    return headersOrRefusal(counted, rate, "RATE_LIMITED");
  }

  /** A call that the rate limit refuses uses no quota. The headers describe whichever has fewer calls left. */
  async admitTenant(
    tenant: CountedTenant,
    { rateLimit, quota }: Pick<TenantSettings, "rateLimit" | "quota">,
  ): Promise<HeaderList | Fault> {
    const owner = ownerOf(tenant);
    this.#owners.set(tenant.id, owner);
    let headers: HeaderList = [];
    let callsLeft = Number.POSITIVE_INFINITY;
    if (rateLimit) {
      const counted = await this.#store.countRate(owner, windowEndFromNow(rateLimit));
      const answer = headersOrRefusal(counted, rateLimit, "RATE_LIMITED");
      if (isFault(answer)) return answer;
      headers = answer;
      callsLeft = rateLimit.count - counted.count;
    }
    if (!quota) return headers;
    const counted = await this.#store.countQuota(owner, alignedWindowEnd(quota), quota.count);
    return quota.count - counted.count < callsLeft ? headersOrRefusal(counted, quota, "QUOTA_EXCEEDED") : headers;
  }

  /** Drops a deleted tenant's counts. Never rejects: what cannot be removed now ends with its window. */
  forgetTenant(tenant: CountedTenant): Promise<void> {
    const owner = ownerOf(tenant);
    if (this.#owners.get(tenant.id) === owner) this.#owners.delete(tenant.id);
    return this.#store.forget(owner);
  }

  close(): Promise<void> {
    return this.#store.close();
  }
}

function ownerOf({ id, uid }: CountedTenant): string {
  return `${id}/${uid}`;
}

function windowEndFromNow({ windowSecs }: Rate): number {
  return Date.now() + windowSecs * 1000;
}

/** A quota's day ends at midnight UTC, and its hour on the hour. */
function alignedWindowEnd({ windowSecs }: Rate): number {
  const windowMs = windowSecs * 1000;
  return (Math.floor(Date.now() / windowMs) + 1) * windowMs;
}

/** In the cluster's Redis if there is one, which need not be up. */
export async function openRates(config: Config, log: Log): Promise<Rates> {
  const variable = config.cluster?.redis_url_env;
  const url = variable && config.environment[variable];
  if (!url) return new Rates(localRateStore(new Quotas(openEmbedded(config, QUOTAS_FORMAT), log)));
  const fault = redisUrlFault(url);
  if (fault) throw new UserError(`${variable}: ${fault}`);
  const { RedisRateStore } = await import("./redis.ts");
  const store = new RedisRateStore(url, log);
  await store.connect();
  return new Rates(store);
}

/** The `RateLimit-*` headers for a call's response, or its refusal, which carries them. */
function headersOrRefusal(
  counted: WindowCount,
  rate: Rate,
  code: "RATE_LIMITED" | "QUOTA_EXCEEDED",
): HeaderList | Fault {
  const resetSecs = Math.min(Math.max(1, Math.ceil((counted.endsAt - Date.now()) / 1000)), rate.windowSecs);
  const headers: HeaderList = [
    ["ratelimit-limit", String(rate.count)],
    ["ratelimit-remaining", String(Math.max(0, rate.count - counted.count))],
    ["ratelimit-reset", String(resetSecs)],
  ];
  if (counted.count <= rate.count) return headers;
  const limit = code === "RATE_LIMITED" ? "limit" : "quota";
  const detail = `The ${limit} of ${rate.count} calls in ${rate.windowSecs} s was reached.`;
  return { code, detail, retryAfterSecs: resetSecs, headers };
}

/** Adds a limit's headers to a response's. If that has a tenant's already, it keeps whichever has fewer calls left. */
export function keepTighter(headers: HeaderList, added: HeaderList): void {
  const left = (list: HeaderList): number => Number(findHeader(list, "ratelimit-remaining"));
  if (left(headers) < left(added)) return;
  headers.splice(0, headers.length, ...headers.filter(([name]) => !name.startsWith("ratelimit-")), ...added);
}

/** Groups IPv6 addresses by /64, since one subscriber usually has a whole one to pick from. */
export function addressKey(address: string): string {
  if (!address.includes(":") || !ipaddr.IPv6.isValid(address)) return address;
  const network = ipaddr.IPv6.parse(address).parts.slice(0, 4);
  return `${network.map((part) => part.toString(16)).join(":")}::/64`;
}

/** The key that a rate limit counts under: the user, or else the address. */
function callerKey({ user, clientIp }: Caller): string {
  if (!user) return addressKey(clientIp);
  return user.id.length <= MAX_ID_CHARS
    ? `user ${user.id}`
    : `hash ${createHash("sha256").update(user.id).digest("base64url")}`;
}
