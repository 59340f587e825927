#!/usr/bin/env node
import { Command } from "commander";
import { UserError } from "../core/diagnostic.ts";
import { codegen } from "./commands/codegen.ts";
import { build, check, newProject, openapi } from "./commands/project.ts";
import { runs } from "./commands/runs.ts";
import { deploy, promote, rollback } from "./commands/scripts.ts";
import { dev, run } from "./commands/serve.ts";
import { tenant } from "./commands/tenant.ts";
import { types } from "./commands/types.ts";
import { manifest } from "./manifest.ts";
import { say } from "./output.ts";

/** In the order of `--help`. A command imports its work only when it runs, so that each starts quickly. */
const COMMANDS = [newProject, dev, build, run, check, openapi, codegen, tenant, types, deploy, promote, rollback, runs];

const program = new Command("mik")
  .description(manifest.description)
  .version(manifest.version, "-v, --version")
  .showHelpAfterError("(add --help to see the usage)");
for (const register of COMMANDS) register(program);

// A reader that has seen enough, such as `head`, closes the pipe.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

/** Whether to print only the message. That includes system errors with a path, such as a read-only folder. */
function isUserError(error: unknown): error is Error {
  return error instanceof UserError || (error instanceof Error && "syscall" in error && "path" in error);
}

try {
  await program.parseAsync();
} catch (error) {
  if (!isUserError(error)) throw error;
  say(error.message);
  process.exitCode = 1;
}
