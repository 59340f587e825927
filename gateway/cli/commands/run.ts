import type { Command } from "commander";
import { type ServeOptions, serveCommand } from "../options.ts";
import { announce, serveUntilSignal } from "./serve.ts";

export function run(program: Command): void {
  serveCommand(program, "run")
    .description("serve the project's modules and scripts")
    .action((options: ServeOptions) =>
      serveUntilSignal(async () => {
        const { startGateway } = await import("../../start.ts");
        const gateway = await startGateway(options);
        announce(gateway.url);
        return gateway;
      }),
    );
}
