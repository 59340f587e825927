import type { BuildOptions } from "../compile/module/index.ts";
import { displayPath } from "../config/files.ts";
import { formatDiagnostic } from "../core/diagnostic.ts";
import { say } from "./output.ts";

export const showBuildProgress: NonNullable<BuildOptions["onProgress"]> = (progress) => {
  if (progress.status === "building") say(`Building ${progress.name}`);
  if (progress.status === "built")
    say(`Built ${displayPath(progress.file)} (${Math.ceil((progress.sizeBytes ?? 0) / 1024)} KB)`);
  if (progress.status !== "failed") return;
  for (const fault of progress.diagnostics) say(formatDiagnostic({ ...fault, file: displayPath(fault.file) }));
};
