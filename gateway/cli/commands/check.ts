import type { Command } from "commander";
import { type ProjectOptions, projectCommand } from "../options.ts";
import { printJson } from "../output.ts";

export function check(program: Command): void {
  projectCommand(program, "check")
    .description("list every fault in the configuration, scripts and modules")
    .option("--json", "print the report as JSON")
    .action(async (options: ProjectOptions & { json?: boolean }) => {
      const { checkProject, formatReport } = await import("../check/index.ts");
      const report = await checkProject(options.config);
      if (options.json) printJson(report);
      else console.log(formatReport(report));
      if (report.errors.length > 0) process.exitCode = 1;
    });
}
