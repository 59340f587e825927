/** How many calls one caller may make in a window. */
export interface Rate {
  count: number;
  windowSecs: number;
}

export interface BreakerSettings {
  minCalls: number;
  errorPercent: number;
  resetMs: number;
}

/** What applies to one module or script, with every default filled in. */
export interface GuestSettings {
  timeoutMs: number;
  cpuMs: number;
  memoryBytes: number;
  maxConcurrent: number;
  maxCalls: number;
  rateLimit: Rate | undefined;
  /** Undefined when switched off, and for scripts. */
  breaker: BreakerSettings | undefined;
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
