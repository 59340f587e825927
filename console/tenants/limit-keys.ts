/** The keys of `[tenants]`, as the console explains and edits them. */

export interface LimitKey {
  meaning: string;
  type: "number" | "text" | "list";
  /** What applies when the gateway gives no value. */
  unset?: string;
}

const RATE = 'Such as "100/min", or "none".';

export const LIMIT_GROUPS: Record<string, Record<string, LimitKey>> = {
  "One call": {
    timeout_ms: { type: "number", meaning: "Wall-clock time. A hook may have less." },
    cpu_ms: { type: "number", meaning: "CPU time. Waiting does not count.", unset: "100; modules 5,000" },
    memory_mb: { type: "number", meaning: "Memory.", unset: "64; modules 128" },
    max_calls: { type: "number", meaning: "Uses of host.call.", unset: "100" },
    max_fetches: { type: "number", meaning: "Outbound requests of a script." },
    timezone: { type: "text", meaning: "The time zone of Date and Intl." },
  },
  "All calls together": {
    rate_limit: { type: "text", meaning: `The rate of calls. ${RATE}` },
    quota: { type: "text", meaning: `A second rate, over a longer time. ${RATE}` },
    max_concurrent: { type: "number", meaning: "Calls in progress. 0 stands for the default." },
    total_memory_mb: { type: "number", meaning: "Memory of the scripts that are waiting." },
    max_sockets: { type: "number", meaning: "Outbound requests that scripts have open." },
    max_connections: { type: "number", meaning: "WebSockets and event streams that clients have open." },
  },
  "What is stored": {
    max_scripts: { type: "number", meaning: "Scripts." },
    max_script_kb: { type: "number", meaning: "The size of one script." },
    max_kv_mb: { type: "number", meaning: "Data in host.kv. With 0 there is no host.kv." },
    max_schedules: { type: "number", meaning: "Scripts with a schedule." },
  },
  "What can be reached": {
    script_http_allowed: { type: "list", meaning: "Hosts that scripts may fetch from.", unset: "none" },
    http_allowed: { type: "list", meaning: "Hosts that the tenant's modules may fetch from.", unset: "none" },
    services: { type: "list", meaning: "Caches and object stores of the tenant's modules.", unset: "none" },
  },
};

/** Text that is no number is sent as it is, for the gateway to say what is wrong with it. */
export function parseLimit({ type }: LimitKey, text: string): unknown {
  if (type === "list") return text.split(/[\s,]+/).filter(Boolean);
  return type === "number" && /^\s*\d+(\.\d+)?\s*$/.test(text) ? Number(text) : text.trim();
}
