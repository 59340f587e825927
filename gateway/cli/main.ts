#!/usr/bin/env node
import { Command } from "commander";
import { UserError } from "../core/diagnostic.ts";
import { COMMANDS } from "./commands/index.ts";
import { manifest } from "./manifest.ts";
import { say } from "./output.ts";

const program = new Command("mik")
  .description(manifest.description)
  .version(manifest.version, "-v, --version")
  .showHelpAfterError("(add --help to see the usage)");
for (const register of COMMANDS) register(program);

// A reader that has seen enough, such as `head`, closes the pipe.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

/** The system's refusals, such as a read-only folder, are the user's to put right, and their messages name the path. */
function isUsersToFix(error: unknown): error is Error {
  return error instanceof UserError || (error instanceof Error && "syscall" in error && "path" in error);
}

try {
  await program.parseAsync();
} catch (error) {
  if (!isUsersToFix(error)) throw error;
  say(error.message);
  process.exitCode = 1;
}
