/** `mik codegen`. */
import { type Command, InvalidArgumentError } from "commander";
import { displayPath } from "../../config/files.ts";
import { UserError } from "../../core/diagnostic.ts";
import { configCommand } from "../options.ts";
import { say, showGenerated } from "../output.ts";

interface Options {
  config?: string;
  migration?: string | true;
  database?: string;
  manual?: boolean;
}

function parseName(text: string): string {
  if (/^[A-Za-z\d][\w-]{0,62}$/.test(text)) return text;
  throw new InvalidArgumentError("A migration's name has up to 63 letters, digits, - or _.");
}

export function codegen(program: Command): void {
  configCommand(program, "codegen")
    .description("write scripts, routes, types and handler stubs from schema/**/*.ro")
    .option("--migration [name]", "also write a migration for what has changed in the models", parseName)
    .option("--database <service>", "the database of that migration (default: the only one)")
    .option("--manual", "only record the changes that it refuses, since a migration of your own has made them")
    .action(async ({ config, migration, database, manual }: Options) => {
      if (!migration && (database || manual)) throw new UserError("--database and --manual go with --migration.");
      const { openProject } = await import("../../codegen/project.ts");
      const { generate } = await import("../../codegen/index.ts");
      const project = await openProject(config);
      const generated = generate(project);
      showGenerated(generated);
      if (!migration) return;

      const { writeMigration } = await import("../../codegen/migrations/index.ts");
      const name = migration === true ? "models" : migration;
      const files = await writeMigration(generated.schema, project, { name, database, manual });
      for (const file of files) say(`Wrote ${displayPath(file)}`);
      if (files.length === 0) say("The migrations have all that the models need");
      else say("It is applied when the gateway next starts. Under mik dev, save mik.toml for that");
      if (manual && files.length > 1) say("Remove from it any statement that your own migration has made already");
    });
}
