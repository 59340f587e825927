import { createHash } from "node:crypto";
import { type Config, hookSettings } from "../config/index.ts";
import type { Target } from "../invoke/target.ts";
import type { TenantParts } from "./service.ts";
import type { VersionRecord } from "./store/scripts.ts";
import type { Tenant } from "./tenant.ts";

/**
 * One version of a tenant's script, as it serves under the tenant's limits and secrets. A change to any of the three makes
 * another, which is loaded anew and has fresh breakers.
 */
export class Deployment {
  readonly name: string;
  readonly uid: string;
  readonly target: Target;
  /** Set if its name is a hook's. */
  readonly asHook: Target | undefined;
  /** Whether it has been replaced. Calls that had found it still run. */
  isRetired = false;

  constructor(
    record: VersionRecord,
    tenant: Tenant,
    parts: TenantParts,
    open: (deployment: Deployment) => ReturnType<Target["open"]>,
  ) {
    const { name, uid, version, canary } = record;
    this.name = name;
    this.uid = uid;
    const variant = version === canary ? "canary" : undefined;
    this.target = {
      ...tenant.blankTarget(name),
      variant,
      isIndirect: canary !== null,
      open: () => open(this),
      observe: (hasFailed, ms) => parts.stats.observe(uid, hasFailed, ms),
    };
    const hook: Config["hooks"][string] | undefined = parts.config.hooks[name];
    this.asHook = hook && {
      ...this.target,
      variant: variant ? `${variant} hook` : "hook",
      settings: hookSettings(hook, this.target.settings),
    };
  }

  /** Whether a caller is among the `weight` percent that this canary takes. Raising the weight moves nobody back. */
  takes(callerKey: string, weight: number): boolean {
    return createHash("sha256").update(`${this.uid} ${callerKey}`).digest().readUInt32BE() % 100 < weight;
  }
}
