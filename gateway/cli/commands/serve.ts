/** `mik run` and `mik dev`. */
import { constants } from "node:os";
import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { type ServeOptions, serveCommand } from "../options.ts";
import { say, showBuildProgress } from "../output.ts";

/** Under `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const SAME_SIGNAL_MS = 50;
/** What a closed server has left, such as a connection to a database that hangs, keeps the process for this long. */
const EXIT_AFTER_MS = 100;
const PARENT_POLL_MS = 250;
/** An npm script that ends with this command in the foreground, or `npx mik`. */
const NPM_SCRIPT = /\b(mik|main\.js)( (run|dev)\b[^&]*)?$/;

/** npm passes SIGTERM on to its script's shell alone. Debian's then ends, and would leave the server running. */
function onShellExit(listener: () => void): void {
  if (!NPM_SCRIPT.test(process.env.npm_lifecycle_script ?? "")) return;
  const shell = process.ppid;
  setInterval(() => process.ppid !== shell && listener(), PARENT_POLL_MS).unref();
}

/** Runs a server until SIGINT or SIGTERM, then drains it. A signal before it is ready, or a second one, ends at once. */
async function serveUntilSignal(start: () => Promise<{ close(): Promise<void> }>): Promise<void> {
  let onSignal = (signal: NodeJS.Signals): void => process.exit(128 + constants.signals[signal]);
  const exit = onSignal;
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => onSignal(signal));
  const orphaned = new Promise<void>(onShellExit);
  // Otherwise V8 comes to allocate some of each request's objects as long-lived, which doubles the time of a minor collection.
  setFlagsFromString("--no-allocation-site-pretenuring");

  const server = await start();
  const signalled = new Promise<void>((resolve) => {
    onSignal = () => resolve();
  });
  await Promise.race([signalled, orphaned]);
  const stoppedAt = performance.now();
  onSignal = (signal) => {
    if (performance.now() - stoppedAt > SAME_SIGNAL_MS) exit(signal);
  };
  say("Finishing the requests in progress; press Ctrl-C to stop at once");
  await server.close();
  setTimeout(() => process.exit(), EXIT_AFTER_MS).unref();
}

function announce(url: string): void {
  say(`mik is listening on ${url}`);
}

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
