import { declaredScopes } from "../../compile/openapi/scopes.ts";
import { type Diagnostic, UserError } from "../../core/diagnostic.ts";
import { readPublicKey } from "../../http/auth/keys.ts";
import type { Project } from "./project.ts";

/** Tokens can be verified: the public key is usable, and without `[auth]` no script or component declares scopes. */
export async function scopes({ config, document, scripts, components, invoker }: Project): Promise<Diagnostic[]> {
  if (!config.auth) return declaredScopes([...scripts, ...components], invoker);
  try {
    if (config.auth.public_key) await readPublicKey(config.auth.public_key, config.root);
    return [];
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return [document.locate({ path: ["auth", "public_key"], message: error.message })];
  }
}
