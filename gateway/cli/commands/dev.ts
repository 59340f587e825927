import type { Command } from "commander";
import { showBuildProgress } from "../build-progress.ts";
import { type ServeOptions, serveCommand } from "../options.ts";
import { say } from "../output.ts";
import { announce, serveUntilSignal } from "./serve.ts";

export function dev(program: Command): void {
  serveCommand(program, "dev")
    .description("build and serve, following every change; error responses carry stacks")
    .action((options: ServeOptions) =>
      serveUntilSignal(async () => {
        const { startDev } = await import("../dev/index.ts");
        function listening(url: string): void {
          announce(url);
          say(`The console is at ${url}/_mik/`);
        }
        return startDev(options, { say, building: showBuildProgress, listening });
      }),
    );
}
