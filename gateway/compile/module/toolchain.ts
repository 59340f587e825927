import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const WIT_DIR: string = fileURLToPath(new URL("../../../../wit", import.meta.url));

const CODE_DIRS = [".", "../openapi"].map((dir) => fileURLToPath(new URL(dir, import.meta.url)));

/** Changes with everything outside a bundle that shapes a component: the engine, the WIT and the build's own code. */
export function toolchainHash(): string {
  const hash = createHash("sha256").update(createRequire(import.meta.url)("componentize-qjs/package.json").version);
  for (const dir of [WIT_DIR, ...CODE_DIRS]) {
    const names = readdirSync(dir, { recursive: true, encoding: "utf8" }).filter((name) => /\.(wit|js)$/.test(name));
    for (const name of names.sort()) hash.update(readFileSync(join(dir, name)));
  }
  return hash.digest("hex");
}
