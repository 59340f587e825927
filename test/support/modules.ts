import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bundleModule } from "#gateway/compile/module/bundle";
import { buildModules } from "#gateway/compile/module/index";
import { toolchainHash } from "#gateway/compile/module/toolchain";
import { DiagnosticError } from "#gateway/core/diagnostic";
import { cached } from "./gateway.ts";

/** The component that `mik build` makes of `source`. It is built again only when the source or the SDK changes. */
export async function buildModule(source) {
  const root = mkdtempSync(join(tmpdir(), "mik-module-"));
  const modulesDir = join(root, "modules");
  try {
    mkdirSync(modulesDir);
    writeFileSync(join(modulesDir, "module.ts"), source);
    const { code, sourceMap } = await bundleModule(join(modulesDir, "module.ts"), root);
    return await cached("module", [code, sourceMap, toolchainHash()], async () => {
      const [result] = await buildModules({ modulesDir });
      if (result.status === "failed") throw new DiagnosticError(result.diagnostics);
      return readFileSync(result.file);
    });
  } finally {
    rmSync(root, { recursive: true, force: true });
  }
}
