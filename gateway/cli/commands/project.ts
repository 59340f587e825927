import type { Command } from "commander";
import { say } from "../output.ts";

function shellWord(text: string): string {
  return /^[\w./\\:-]+$/.test(text) ? text : `"${text}"`;
}

export function newProject(program: Command): void {
  program
    .command("new")
    .description("start a project with a module, a script and a test")
    .argument("<dir>", "a new or empty folder")
    .option("--no-install", "do not run npm install")
    .action(async (dir: string, { install }: { install: boolean }) => {
      const { createProject, installDependencies } = await import("../scaffold.ts");
      await createProject(dir);
      say(`Created ${dir}`);
      if (install) await installDependencies(dir);
      const steps = [`cd ${shellWord(dir)}`, ...(install ? [] : ["npm install"]), "npm test", "npm run dev"];
      say(["", "Next:", ...steps.map((step) => `  ${step}`)].join("\n"));
    });
}
