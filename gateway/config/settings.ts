import type { z } from "zod";
import type { Config } from "./schema.ts";
import { moduleTable, scriptTable } from "./sections/guests.ts";
import { type TenantTable, tenantTable } from "./sections/tenants.ts";
import type { Rate } from "./values.ts";

export const MB = 1024 * 1024;

export interface BreakerSettings {
  minCalls: number;
  errorPercent: number;
  resetMs: number;
  ignoredStatuses: number[];
}

/** What applies to one module or script, with every default filled in. */
export interface GuestSettings {
  timeoutMs: number;
  cpuMs: number;
  /** What a password hash or the making of an RSA key may take beyond `cpuMs`. */
  cryptoAllowanceMs: number;
  memoryBytes: number;
  timezone: string;
  maxConcurrent: number;
  maxThreads: number | undefined;
  maxCalls: number;
  /** For its space of `host.kv`, which a tenant's guests share. */
  maxKvBytes: number;
  rateLimit: Rate | undefined;
  /** A module's, which every call meets. Undefined when switched off. */
  breaker: BreakerSettings | undefined;
  /** A script's, which only `host.call` meets. HTTP clients and runs always reach the script. */
  callBreaker?: BreakerSettings;
  public: boolean;
  tenants: string[];
  scopes: string[];
  isolation: "request" | "shared";
  httpAllowed: string[];
  env: Record<string, string>;
  /** With their values. */
  secrets: Record<string, string>;
  services: string[];
  triggers: string[];
}

export interface TenantSettings {
  /** For all of the tenant's requests together, as is `quota`. */
  rateLimit: Rate | undefined;
  quota: Rate | undefined;
  maxScripts: number;
  maxScriptBytes: number;
  maxSchedules: number;
  /** Outbound requests in one call of a script. */
  maxFetches: number;
  /** Outbound requests that its scripts have open at once. */
  maxSockets: number;
  /** WebSockets and event streams that its clients have open at once. */
  maxConnections: number;
  /** For all of the tenant's waiting scripts together, and the bodies of its calls. */
  totalMemoryBytes: number;
  /** For each of the tenant's scripts. Its `maxConcurrent` also bounds them all together. */
  script: GuestSettings;
  /** For each of the tenant's modules. */
  module: GuestSettings;
}

export interface UpstreamSettings {
  urls: string[];
  retries: number;
  /** With their values, and their names in lower case. */
  headers: [name: string, value: string][];
  /** Those that its guards read. */
  guards: GuestSettings;
}

type GuestTable = Partial<z.output<typeof moduleTable> & z.output<typeof scriptTable>>;

/** A script's default `cpu_ms`, which a password hash fits. A guest whose default is lower gets the difference for hashing. */
const SCRIPT_CPU_MS = 1000;
const MODULE_DEFAULTS = moduleTable.parse({});
const SCRIPT_DEFAULTS = scriptTable.parse({});
const TENANT_DEFAULTS = {
  max_scripts: 100,
  max_script_kb: 1024,
  total_memory_mb: 256,
  max_kv_mb: 0,
  max_schedules: 0,
  max_fetches: 50,
  max_sockets: 32,
  max_connections: 1000,
};

function breakerSettings(table: GuestTable["circuit_breaker"]): BreakerSettings | undefined {
  if (!table) return undefined;
  const { min_calls, error_percent, reset_ms, ignore_statuses } = table;
  return { minCalls: min_calls, errorPercent: error_percent, resetMs: reset_ms, ignoredStatuses: ignore_statuses };
}

function guestSettings(config: Config, table: GuestTable, cpuMs: number, memoryMb: number): GuestSettings {
  return {
    timeoutMs: table.timeout_ms ?? Math.ceil(config.server.execution_timeout_secs * 1000),
    cpuMs: table.cpu_ms ?? cpuMs,
    cryptoAllowanceMs: table.cpu_ms === undefined ? Math.max(0, SCRIPT_CPU_MS - cpuMs) : 0,
    timezone: table.timezone ?? config.server.timezone,
    memoryBytes: (table.memory_mb ?? memoryMb) * MB,
    maxConcurrent: table.max_concurrent || config.server.max_per_module_requests,
    maxThreads: table.max_threads,
    maxCalls: table.max_calls ?? SCRIPT_DEFAULTS.max_calls,
    maxKvBytes: Math.floor((table.max_kv_mb ?? 0) * MB),
    rateLimit: table.rate_limit ?? undefined,
    breaker: breakerSettings(table.circuit_breaker),
    public: table.public ?? true,
    tenants: table.tenants ?? [],
    scopes: table.scopes ?? [],
    isolation: table.isolation ?? "request",
    httpAllowed: table.http_allowed ?? [],
    env: { ...table.env },
    secrets: Object.fromEntries((table.secrets ?? []).map((name) => [name, config.environment[name] ?? ""])),
    services: table.services ?? [],
    triggers: table.triggers ?? [],
  };
}

function forScript({ breaker, ...settings }: GuestSettings): GuestSettings {
  return { ...settings, breaker: undefined, callBreaker: breaker };
}

export function moduleSettings(config: Config, name: string): GuestSettings {
  const table = config.modules[name] ?? MODULE_DEFAULTS;
  return guestSettings(config, { ...table, http_allowed: table.http_allowed ?? config.server.http_allowed }, 5000, 128);
}

export function scriptSettings(config: Config, name: string): GuestSettings {
  const table = { ...(config.scripts[name] ?? SCRIPT_DEFAULTS), ...(name in config.hooks && { public: false }) };
  return forScript(guestSettings(config, table, SCRIPT_CPU_MS, 64));
}

/** A variable that is not set gives no URL, and an empty header. A gateway does not start with one. */
export function upstreamSettings(config: Config, name: string): UpstreamSettings {
  const { url, url_env, urls, retries, headers_env, ...guards } = config.upstreams[name] as Config["upstreams"][string];
  const read = (variable: string): string => config.environment[variable]?.trim() ?? "";
  return {
    urls: urls ?? [url ?? read(url_env as string)].filter((each) => URL.canParse(each)),
    retries,
    headers: Object.entries(headers_env).map(([header, variable]) => [header.toLowerCase(), read(variable)]),
    guards: guestSettings(config, { ...guards, public: false }, 0, 0),
  };
}

/** A tenant's limits as the API has stored them. Keys that only a newer gateway knows are ignored. */
function readStored(json: string): TenantTable {
  const entries = Object.entries(JSON.parse(json)).filter(([key]) => Object.hasOwn(tenantTable.shape, key));
  return entries.length === 0 ? {} : tenantTable.parse(Object.fromEntries(entries));
}

/** The keys that apply to a tenant, with the defaults that no other key decides. `stored` is the JSON that the API has set. */
export function tenantTableOf(config: Config, id: string, stored = "{}"): TenantTable & typeof TENANT_DEFAULTS {
  const { defaults, overrides } = config.tenants;
  return { ...TENANT_DEFAULTS, ...defaults, ...overrides[id], ...readStored(stored) };
}

export function tenantSettings(config: Config, id: string, stored?: string): TenantSettings {
  const table = tenantTableOf(config, id, stored);
  const { rate_limit, quota, http_allowed, script_http_allowed, services, ...rest } = table;
  const limits = {
    ...rest,
    circuit_breaker: MODULE_DEFAULTS.circuit_breaker,
    max_concurrent: table.max_concurrent || Math.min(64, config.server.max_per_module_requests),
  };
  const script = forScript(guestSettings(config, { ...limits, http_allowed: script_http_allowed }, 100, 64));
  return {
    rateLimit: rate_limit ?? undefined,
    quota: quota ?? undefined,
    maxScripts: table.max_scripts,
    maxScriptBytes: table.max_script_kb * 1024,
    maxSchedules: table.max_schedules,
    maxFetches: table.max_fetches,
    maxSockets: table.max_sockets,
    maxConnections: table.max_connections,
    totalMemoryBytes: Math.max(table.total_memory_mb * MB, script.memoryBytes),
    script,
    module: guestSettings(config, { ...limits, http_allowed, services }, 5000, 128),
  };
}

/** What applies to a tenant's script while it is called as a hook. */
export function hookSettings(hook: Config["hooks"][string], script: GuestSettings): GuestSettings {
  const timeoutMs = Math.min(hook.timeout_ms, script.timeoutMs);
  return { ...script, timeoutMs, breaker: breakerSettings(hook.circuit_breaker), callBreaker: undefined };
}
