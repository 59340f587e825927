import { buildModules } from "../../compile/module/index.ts";
import { scopesIn } from "../../compile/openapi/scopes.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import type { Project } from "./project.ts";

/** Each TypeScript module would build, and declares scopes only if there is an `[auth]`. */
export async function moduleSources({ config }: Project): Promise<Diagnostic[]> {
  const results = await buildModules({ modulesDir: config.server.modules, write: false });
  const unverifiable = config.auth
    ? []
    : results.map(({ declared }) => (declared ? scopesIn(declared.file, declared.document) : []));
  return [...results.flatMap(({ diagnostics }) => diagnostics), ...(await Promise.all(unverifiable)).flat()];
}
