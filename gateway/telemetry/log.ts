import type { Writable } from "node:stream";
import { type DestinationStream, type Logger, pino } from "pino";

export type Log = Logger;

/** Lines that standard output has not taken yet. Beyond this, new ones are dropped. */
const MAX_BUFFERED_BYTES = 16 * 1024 * 1024;

/** Lines are batched for this long, since each write wakes another thread. */
const BATCH_MS = 10;

/** JSON lines to `sink` or standard output; on a terminal, the same records made readable. */
export async function createLog(sink?: Writable): Promise<Log> {
  const options = { level: "debug", base: null, formatters: { level: (level: string) => ({ level }) } };
  return pino(options, sink ?? (await standardOutput()));
}

export function silentLog(): Log {
  return pino({ enabled: false });
}

async function standardOutput(): Promise<DestinationStream> {
  if (!process.stdout.isTTY) return batchedOutput();
  const { terminalStream } = await import("./terminal.ts");
  return terminalStream();
}

function batchedOutput(): DestinationStream & { flush(): void } {
  const output = pino.destination({ sync: false, maxLength: MAX_BUFFERED_BYTES });
  // A full disk must not stop the gateway. The lines stay buffered, and the next write tries again.
  output.once("error", (error) => process.emitWarning(`Cannot write the log: ${error.message}`));
  output.on("error", () => undefined);
  let lines: string[] = [];
  function flush(): void {
    if (lines.length > 0) output.write(lines.join(""));
    lines = [];
  }
  return { flush, write: (line) => lines.push(line) === 1 && setTimeout(flush, BATCH_MS) };
}
