import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { Diagnostic } from "../../core/diagnostic.ts";
import { decodeText } from "../../core/text.ts";

export type SourcePosition = Pick<Diagnostic, "file" | "line" | "column" | "lineText">;

/** `source` is a file as the source map of `entryFile` names it. Undefined unless that is one of the user's own. */
export function sourcePosition(
  entryFile: string,
  source: string,
  line: number,
  column: number,
): SourcePosition | undefined {
  const file = resolve(entryFile, "../..", source);
  if (source.includes("node_modules/") || !existsSync(file)) return undefined;
  return { file, line, column, lineText: decodeText(readFileSync(file)).split(/\r\n?|\n/)[line - 1] };
}
