import { existsSync, realpathSync } from "node:fs";
import { availableParallelism } from "node:os";
import { UserError } from "../../core/diagnostic.ts";
import { type BuildResult, buildModule } from "./module.ts";
import { listModuleSources } from "./sources.ts";
import { toolchainHash } from "./toolchain.ts";

export { writeDeclarations } from "./declarations.ts";
export { type BuildResult, listModuleSources };

export interface BuildOptions {
  modulesDir: string;
  /** All of them, when absent or empty. */
  names?: string[];
  /** False finds every fault, but makes no component. */
  write?: boolean;
  /** Told when the slow part of a module's build starts, and given each result as it comes. */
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

  const queue = all.filter(({ name }) => names.length === 0 || names.includes(name)).entries();
  const toolchain = toolchainHash();
  const results: BuildResult[] = [];
  async function work(): Promise<void> {
    for (const [index, source] of queue) {
      const onBuilding = (): void => onProgress?.({ name: source.name, status: "building" });
      const result = await buildModule(source, { modulesDir, toolchain, write, onBuilding });
      results[index] = result;
      onProgress?.(result);
    }
  }
  await Promise.all(Array.from({ length: Math.min(availableParallelism(), MAX_BUILDS_AT_ONCE) }, work));
  return results;
}
