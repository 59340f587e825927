import type { Generated } from "../codegen/index.ts";
import type { BuildOptions } from "../compile/module/index.ts";
import { displayPath, GENERATED_SETTINGS } from "../config/files.ts";
import { type Diagnostic, formatDiagnostic } from "../core/diagnostic.ts";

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

export function formatWarning(warning: Diagnostic): string {
  return formatDiagnostic({ ...warning, message: `warning: ${warning.message}` });
}

const MAX_LISTED_HANDLERS = 20;

export function showGenerated({ warnings, written, removed, stubs, unused, hasAddedInclude }: Generated): void {
  for (const warning of warnings) say(formatWarning(warning));
  for (const file of stubs.slice(0, MAX_LISTED_HANDLERS)) say(`Created ${displayPath(file)}`);
  for (const file of unused.slice(0, MAX_LISTED_HANDLERS)) say(`The schema no longer names ${displayPath(file)}`);
  if (hasAddedInclude) say(`The settings now include ${GENERATED_SETTINGS}`);
  say(`Generated files: ${written} written, ${removed} removed. Handlers: ${count(stubs.length, "new stub")}`);
}
