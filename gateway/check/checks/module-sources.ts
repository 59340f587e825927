import { buildModules } from "../../build/index.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import type { Project } from "../project.ts";

/** Each TypeScript module would build. */
export async function moduleSources({ config }: Project): Promise<Diagnostic[]> {
  const results = await buildModules({ modulesDir: config.server.modules, write: false });
  return results.flatMap(({ diagnostics }) => diagnostics);
}
