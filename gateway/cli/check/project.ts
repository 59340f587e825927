import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { ConfigDocument } from "../../config/document.ts";
import type { Config } from "../../config/index.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import { decodeText } from "../../core/text.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import type { Invoker } from "../../invoke/invoker.ts";

/** A project, loaded as the gateway would load it. */
export interface Project {
  /** Keys with faults have their defaults. */
  config: Config;
  document: ConfigDocument;
  scripts: Entry[];
  /** The .wasm files that have no TypeScript source beside them. */
  components: Entry[];
  /** Every module, whether it is built yet or not. */
  moduleNames: string[];
  invoker: Invoker;
}

type SourcePosition = Pick<Diagnostic, "file" | "line" | "column" | "lineText">;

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
