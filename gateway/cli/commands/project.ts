/** `mik new`, `mik check`, `mik openapi` and `mik build`. */
import { basename } from "node:path";
import { type Command, Option } from "commander";
import { UserError } from "../../core/diagnostic.ts";
import type { Callee } from "../../invoke/target.ts";
import { type ProjectOptions, projectCommand } from "../options.ts";
import { printJson, say, showBuildProgress } from "../output.ts";

function shellWord(text: string): string {
  return /^[\w./\\:-]+$/.test(text) ? text : `"${text}"`;
}

export function newProject(program: Command): void {
  program
    .command("new")
    .description("start a project with a module, a script and a test")
    .argument("<dir>", "a new or empty folder")
    .addOption(new Option("--lang <language>", "the module's language").choices(["ts", "rust"]).default("ts"))
    .option("--schema", "start from a schema file and its handlers, in place of the module and the script")
    .option("--no-install", "do not run npm install")
    .action(async (dir: string, { install, lang, schema }: { install: boolean; lang: string; schema?: boolean }) => {
      if (schema && lang === "rust")
        throw new UserError("--schema generates TypeScript, so it cannot go with --lang rust.");
      const { createProject, installDependencies } = await import("../scaffold.ts");
      await createProject(dir, schema ? "schema" : lang === "rust" ? "rust" : "starter");
      say(`Created ${dir}`);
      if (install) await installDependencies(dir);
      const steps = [`cd ${shellWord(dir)}`, ...(install ? [] : ["npm install"]), "npm test", "npm run dev"];
      say(["", "Next:", ...steps.map((step) => `  ${step}`)].join("\n"));
    });
}

export function check(program: Command): void {
  projectCommand(program, "check")
    .description("list every fault in the configuration, scripts and modules, in each environment")
    .option("--json", "print the report as JSON")
    .action(async (options: ProjectOptions & { json?: boolean }) => {
      const { checkProject, formatReport } = await import("../check/index.ts");
      const report = await checkProject(options.config, options.env);
      if (options.json) printJson(report);
      else console.log(formatReport(report));
      if (report.errors.length > 0) process.exitCode = 1;
    });
}

export function openapi(program: Command): void {
  projectCommand(program, "openapi")
    .description("print the project's OpenAPI 3.1 document")
    .option("--all", "include modules and scripts that are not public")
    .action(async (options: ProjectOptions & { all?: boolean }) => {
      const { loadBuildConfig } = await import("../../config/index.ts");
      const { buildModules, modulesOf } = await import("../../compile/module/index.ts");
      const { withGuests } = await import("../check/with-guests.ts");
      const { describeGuests, describeUpstream } = await import("../../compile/openapi/describe.ts");
      const { routesTo } = await import("../../compile/openapi/routed.ts");
      const { RouteTable } = await import("../../config/routes/table.ts");
      const { mergeDocuments } = await import("../../admin/openapi.ts");

      const config = await loadBuildConfig(options.config, { env: options.env });
      const results = await buildModules({ ...modulesOf(config), onProgress: showBuildProgress });
      if (results.some(({ status }) => status === "failed")) throw new UserError("A module does not build.");
      const table = new RouteTable(config.routes);
      const described = await withGuests(config, async ({ modules, scripts, upstreams, invoker }) => {
        const isShown = (callee: Callee): boolean =>
          options.all || callee.settings.public || routesTo(table, callee).length > 0;
        const guests = await describeGuests([...modules.all(), ...scripts.all()].filter(isShown), invoker);
        return [
          ...guests,
          ...(await Promise.all(
            upstreams
              .all()
              .filter(isShown)
              .map((each) => describeUpstream(config, each)),
          )),
        ];
      });
      const faults = described.flatMap(({ fault }) => fault ?? []);
      if (faults.length > 0) throw new UserError(faults.join("\n"));
      printJson(mergeDocuments(described, { title: basename(config.root), table, listsPrivate: options.all }));
    });
}

export function build(program: Command): void {
  projectCommand(program, "build")
    .description("build TypeScript modules into components, skipping those that are current")
    .argument("[names...]", "the modules to build (default: all)")
    .action(async (names: string[], options: ProjectOptions) => {
      const { loadBuildConfig } = await import("../../config/index.ts");
      const { buildModules, modulesOf } = await import("../../compile/module/index.ts");
      const { declareProject } = await import("../declarations.ts");
      const config = await loadBuildConfig(options.config, { env: options.env });
      const results = await buildModules({ ...modulesOf(config), names, onProgress: showBuildProgress });
      await declareProject(config);

      const tally = (status: string): number => results.filter((result) => result.status === status).length;
      if (results.length === 0) say(`No TypeScript modules in ${config.server.modules}`);
      else say(`Modules: ${tally("built")} built, ${tally("current")} current, ${tally("failed")} failed`);
      if (tally("failed") > 0) process.exitCode = 1;
    });
}
