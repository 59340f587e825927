import type { Command } from "commander";
import { showBuildProgress } from "../build-progress.ts";
import { type ProjectOptions, projectCommand } from "../options.ts";
import { say } from "../output.ts";

export function build(program: Command): void {
  projectCommand(program, "build")
    .description("build TypeScript modules into components, skipping those that are current")
    .argument("[names...]", "the modules to build (default: all)")
    .action(async (names: string[], options: ProjectOptions) => {
      const { loadBuildConfig } = await import("../../config/index.ts");
      const { buildModules } = await import("../../compile/module/index.ts");
      const { declareProject } = await import("../declarations.ts");
      const config = await loadBuildConfig(options.config);
      const results = await buildModules({ modulesDir: config.server.modules, names, onProgress: showBuildProgress });
      await declareProject(config);

      const tally = (status: string): number => results.filter((result) => result.status === status).length;
      if (results.length === 0) say(`No TypeScript modules in ${config.server.modules}`);
      else say(`Modules: ${tally("built")} built, ${tally("current")} current, ${tally("failed")} failed`);
      if (tally("failed") > 0) process.exitCode = 1;
    });
}
