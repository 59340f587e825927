import { type Diagnostic, DiagnosticError } from "../core/diagnostic.ts";
import { type ConfigSource, inspectConfig, type Overrides } from "./inspect.ts";
import type { Config } from "./schema.ts";

export type { BreakerSettings, GuestSettings, TenantSettings, UpstreamSettings } from "./settings.ts";
export {
  hookSettings,
  moduleSettings,
  scriptSettings,
  tenantSettings,
  tenantTableOf,
  upstreamSettings,
} from "./settings.ts";
export type { Rate } from "./values.ts";
export type { Config, ConfigSource, Overrides };

function refuse(faults: Diagnostic[]): void {
  if (faults.length > 0) throw new DiagnosticError(faults.toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0)));
}

/** Settings that a gateway can run with. Rejects with a DiagnosticError that holds every fault. */
export async function loadConfig(source?: ConfigSource, overrides?: Overrides): Promise<Config> {
  const { config, faults, missingFolders, unsetVariables } = await inspectConfig(source, overrides);
  refuse([...faults, ...missingFolders, ...unsetVariables]);
  return config;
}

/** As `loadConfig`, for commands that serve nothing and so need no secrets. */
export async function loadBuildConfig(source?: ConfigSource, overrides?: Overrides): Promise<Config> {
  const { config, faults, missingFolders } = await inspectConfig(source, overrides);
  refuse([...faults, ...missingFolders]);
  return config;
}
