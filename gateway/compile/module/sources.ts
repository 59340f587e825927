/** Finds the sources of TypeScript modules. The gateway imports this, so it must not load the compiler. */
import { existsSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";

export interface ModuleFiles {
  name: string;
  /** `<name>.ts` or `<name>/index.ts`. More than one is a fault. */
  entries: string[];
}

const NOT_A_MODULE = /^[_.]|\.(test|spec|d)\.ts$/;

/** The TypeScript modules in a folder, by name. A folder that does not exist has none. */
export async function listModuleSources(modulesDir: string): Promise<ModuleFiles[]> {
  const entries = new Map<string, string[]>();
  for (const item of existsSync(modulesDir) ? (await readdir(modulesDir)).sort() : []) {
    const isFile = item.endsWith(".ts");
    const name = isFile ? item.slice(0, -".ts".length) : item;
    const entry = join(modulesDir, item, isFile ? "" : "index.ts");
    if (!NOT_A_MODULE.test(item) && existsSync(entry)) entries.set(name, [...(entries.get(name) ?? []), entry]);
  }
  return Array.from(entries, ([name, files]) => ({ name, entries: files }));
}
