import type { BuildOptions } from "../compile/module/index.ts";
import { displayPath } from "../config/files.ts";
import { formatDiagnostic } from "../core/diagnostic.ts";

/** Prints a message on standard error. Standard output is for what programs read: the log, JSON and documents. */
export function say(message: string): void {
  process.stderr.write(`${message}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, null, 2)}\n`);
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

export const showBuildProgress: NonNullable<BuildOptions["onProgress"]> = (progress) => {
  if (progress.status === "building") say(`Building ${progress.name}`);
  if (progress.status === "built")
    say(`Built ${displayPath(progress.file)} (${Math.ceil((progress.sizeBytes ?? 0) / 1024)} KB)`);
  if (progress.status !== "failed") return;
  for (const fault of progress.diagnostics) say(formatDiagnostic({ ...fault, file: displayPath(fault.file) }));
};
