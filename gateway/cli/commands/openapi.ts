import { basename } from "node:path";
import type { Command } from "commander";
import { UserError } from "../../core/diagnostic.ts";
import { showBuildProgress } from "../build-progress.ts";
import { type ProjectOptions, projectCommand } from "../options.ts";
import { printJson } from "../output.ts";

export function openapi(program: Command): void {
  projectCommand(program, "openapi")
    .description("print the project's OpenAPI 3.1 document")
    .option("--all", "include modules and scripts that are not public")
    .action(async (options: ProjectOptions & { all?: boolean }) => {
      const { loadBuildConfig } = await import("../../config/index.ts");
      const { buildModules } = await import("../../compile/module/index.ts");
      const { withGuests } = await import("../check/with-guests.ts");
      const { describeGuests, mergeDocuments } = await import("../../compile/openapi/index.ts");

      const config = await loadBuildConfig(options.config);
      const results = await buildModules({ modulesDir: config.server.modules, onProgress: showBuildProgress });
      if (results.some(({ status }) => status === "failed")) throw new UserError("A module does not build.");
      const described = await withGuests(config, ({ modules, scripts, invoker }) => {
        const shown = [...modules.all(), ...scripts.all()].filter(({ settings }) => options.all || settings.public);
        return describeGuests(shown, invoker);
      });
      const faults = described.flatMap(({ fault }) => fault ?? []);
      if (faults.length > 0) throw new UserError(faults.join("\n"));
      printJson(mergeDocuments(described, basename(config.root)));
    });
}
