import type { Writable } from "node:stream";
import { type DestinationStream, type Logger, pino } from "pino";

export type Log = Logger;

/** Lines that standard output has not taken yet. Beyond this, new ones are dropped. */
const MAX_BUFFERED_BYTES = 16 * 1024 * 1024;

/** JSON lines to `sink` or standard output; on a terminal, the same records made readable. */
export async function createLog(sink?: Writable): Promise<Log> {
  const options = { level: "debug", base: null, formatters: { level: (level: string) => ({ level }) } };
  return pino(options, sink ?? (await standardOutput()));
}

async function standardOutput(): Promise<DestinationStream> {
  if (!process.stdout.isTTY) return pino.destination({ sync: false, maxLength: MAX_BUFFERED_BYTES });
  const { terminalStream } = await import("./terminal.ts");
  return terminalStream();
}
