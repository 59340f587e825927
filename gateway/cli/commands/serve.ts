import { constants } from "node:os";
import { say } from "../output.ts";

/** Under `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const SAME_SIGNAL_MS = 50;

interface Server {
  close(): Promise<void>;
}

/** Runs a server until SIGINT or SIGTERM, then drains it. A signal before it is ready, or a second one, ends at once. */
export async function serveUntilSignal(start: () => Promise<Server>): Promise<void> {
  let onSignal = (signal: NodeJS.Signals): void => process.exit(128 + constants.signals[signal]);
  const exit = onSignal;
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => onSignal(signal));

  const server = await start();
  await new Promise<void>((resolve) => {
    onSignal = () => resolve();
  });
  const stoppedAt = performance.now();
  onSignal = (signal) => {
    if (performance.now() - stoppedAt > SAME_SIGNAL_MS) exit(signal);
  };
  say("Finishing the requests in progress; press Ctrl-C to stop at once");
  await server.close();
}

export function announce(url: string): void {
  say(`mik is listening on ${url}`);
}
