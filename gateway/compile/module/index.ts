import { existsSync, realpathSync } from "node:fs";
import { availableParallelism } from "node:os";
import pLimit from "p-limit";
import type { Config } from "../../config/index.ts";
import { UserError } from "../../core/diagnostic.ts";
import { type BuildResult, buildModule } from "./module.ts";
import { listModuleSources, type ModuleFiles } from "./sources.ts";
import { toolchainHash } from "./toolchain.ts";

export { writeDeclarations } from "./declarations.ts";
export type { BuildResult };
export { listModuleSources };

/** Where a project's modules are, and what its settings say of their build. */
export function modulesOf(config: Config): Pick<BuildOptions, "modulesDir" | "timezoneOf"> {
  return {
    modulesDir: config.server.modules,
    timezoneOf: (name) => config.modules[name]?.timezone ?? config.server.timezone,
  };
}

export interface BuildOptions {
  modulesDir: string;
  /** All of them, when absent or empty. */
  names?: string[];
  /** The zone in which a module's top level runs. UTC without this. */
  timezoneOf?(name: string): string;
  /** False finds every fault, but makes no component. */
  write?: boolean;
  /** Called when the slow part of a module's build starts, and with each result. */
  onProgress?(progress: { name: string; status: "building" } | BuildResult): void;
}

/** Each build holds a few hundred megabytes. */
const MAX_BUILDS_AT_ONCE = 4;

/** Makes a component beside each TypeScript module of a folder. Rejects with a `UserError` for unknown names. */
export async function buildModules({
  names = [],
  write = true,
  onProgress,
  ...options
}: BuildOptions): Promise<BuildResult[]> {
  // esbuild reports real paths, which the diagnostics are matched against.
  const modulesDir = existsSync(options.modulesDir) ? realpathSync(options.modulesDir) : options.modulesDir;
  const all = await listModuleSources(modulesDir);
  const unknown = names.find((name) => !all.some((source) => source.name === name));
  if (unknown !== undefined) {
    const known =
      all.length > 0 ? `It has ${all.map(({ name }) => name).join(", ")}.` : "It has no TypeScript modules.";
    throw new UserError(`There is no ${unknown}.ts or ${unknown}/index.ts in ${modulesDir}. ${known}`);
  }

  const toolchain = toolchainHash();
  const wanted = all.filter(({ name }) => names.length === 0 || names.includes(name));
  const limit = pLimit(Math.min(availableParallelism(), MAX_BUILDS_AT_ONCE));
  async function build(source: ModuleFiles): Promise<BuildResult> {
    const onBuilding = (): void => onProgress?.({ name: source.name, status: "building" });
    const timezone = options.timezoneOf?.(source.name) ?? "UTC";
    const result = await buildModule(source, { modulesDir, toolchain, timezone, write, onBuilding });
    onProgress?.(result);
    return result;
  }
  return Promise.all(wanted.map((source) => limit(build, source)));
}
