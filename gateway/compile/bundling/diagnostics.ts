import { resolve } from "node:path";
import type { BuildFailure, Message } from "esbuild";
import type { Diagnostic } from "../../core/diagnostic.ts";

/** Longer lines are minified code, which is no help in a message. */
const MAX_LINE_CHARS = 300;

export function isBuildFailure(thrown: unknown): thrown is BuildFailure {
  return thrown instanceof Error && "errors" in thrown && Array.isArray(thrown.errors);
}

/** `workingDir` is the build's `absWorkingDir`. A plugin passes its hint as the message's `detail`. */
export function toDiagnostic({ text, location, detail }: Message, entryFile: string, workingDir: string): Diagnostic {
  const hint = typeof detail === "string" ? detail : undefined;
  if (!location) return { file: entryFile, message: text, hint };
  const { file, line, lineText, suggestion } = location;
  return {
    file: resolve(workingDir, file),
    line,
    // esbuild counts bytes, from 0.
    column: Buffer.from(lineText).toString("utf8", 0, location.column).length + 1,
    message: text,
    hint: hint ?? (suggestion ? `Did you mean "${suggestion}"?` : undefined),
    lineText: lineText.length <= MAX_LINE_CHARS ? lineText : undefined,
  };
}
