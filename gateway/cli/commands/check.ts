import type { Command } from "commander";
import { formatDiagnostic } from "../../core/diagnostic.ts";
import type { Report } from "../check/index.ts";
import { type ProjectOptions, projectCommand } from "../options.ts";
import { count, printJson } from "../output.ts";

function describe({ errors, warnings, modules, scripts }: Report): string {
  const cautions = warnings.map((warning) => ({ ...warning, message: `warning: ${warning.message}` }));
  const checked = `${count(modules, "module")} and ${count(scripts, "script")}`;
  const summary = errors.length > 0 ? count(errors.length, "error") : `No errors in ${checked}`;
  return [...[...errors, ...cautions].map(formatDiagnostic), summary].join("\n\n");
}

export function check(program: Command): void {
  projectCommand(program, "check")
    .description("list every fault in the configuration, scripts and modules")
    .option("--json", "print the report as JSON")
    .action(async (options: ProjectOptions & { json?: boolean }) => {
      const { checkProject } = await import("../check/index.ts");
      const { formatScheduleTimes } = await import("../check/schedule-times.ts");
      const report = await checkProject(options.config);
      if (options.json) printJson(report);
      else console.log([...report.schedules.map(formatScheduleTimes), describe(report)].join("\n\n"));
      if (report.errors.length > 0) process.exitCode = 1;
    });
}
