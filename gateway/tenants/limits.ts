/** The keys of `[tenants]` that the management API sets for one tenant. They are stored as mik.toml would spell them. */
import { type Config, type Rate, tenantTableOf } from "../config/index.ts";
import { tenantTable } from "../config/sections/tenants.ts";
import { suggest } from "../config/suggest.ts";
import type { Fault } from "../core/fault.ts";
import type { TenantRecord } from "./store/tenants.ts";

const MAX_CHARS = 16 * 1024;
const KEYS = Object.keys(tenantTable.shape);
const RATE_UNITS: Record<number, string> = { 1: "s", 60: "min", 3600: "hour", 86400: "day" };

function findFaults({ services }: Config, changes: Record<string, unknown>): { field: string; message: string }[] {
  return Object.entries(changes).flatMap(([key, value]) => {
    const field = `limits.${key.slice(0, 100)}`;
    if (!KEYS.includes(key)) return { field, message: `is not a key of [tenants]; ${suggest(key, KEYS)}` };
    if (value === null) return [];
    const { data, error } = tenantTable.safeParse({ [key]: value });
    if (error) return { field, message: error.issues[0]?.message as string };
    const undeclared = data.services?.find((name) => !(name in services));
    return undeclared ? { field, message: `names "${undeclared}", and there is no such service` } : [];
  });
}

/** The stored limits with `changes` laid over them, as JSON. Null takes a key out. */
export function changeLimits(config: Config, stored: string, changes: Record<string, unknown>): string | Fault {
  const errors = findFaults(config, changes).slice(0, 20);
  if (errors.length > 0) {
    const detail = errors.map(({ field, message }) => `${field}: ${message}.`).join(" ");
    return { code: "BAD_REQUEST", detail, members: { errors } };
  }
  const entries = Object.entries({ ...JSON.parse(stored), ...changes }).filter(([, value]) => value !== null);
  const json = JSON.stringify(Object.fromEntries(entries));
  return json.length <= MAX_CHARS
    ? json
    : { code: "PAYLOAD_TOO_LARGE", detail: `A tenant's limits may have ${MAX_CHARS} characters of JSON.` };
}

function spell(rate: Rate | null | undefined): string {
  return rate ? `${rate.count}/${RATE_UNITS[rate.windowSecs]}` : "none";
}

/** The keys that apply to a tenant, wherever they were set. */
export function limitsInForce(config: Config, { id, limits }: TenantRecord): Record<string, unknown> {
  const table = tenantTableOf(config, id, limits);
  return { ...table, rate_limit: spell(table.rate_limit), quota: spell(table.quota) };
}
