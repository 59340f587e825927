import { readFile, stat } from "node:fs/promises";
import { relative } from "node:path";
import { DiagnosticError } from "../core/diagnostic.ts";
import { decodeText } from "../core/text.ts";

export const MAX_FILE_BYTES = 1024 * 1024;

/** The settings that `mik codegen` writes beside mik.toml. */
export const GENERATED_SETTINGS = "mik.generated.toml";

/** The shorter way to name a file to the user: from the working folder, or in full. */
export function displayPath(file: string): string {
  const short = relative(process.cwd(), file) || ".";
  return short.startsWith("..") ? file : short;
}

async function readBytes(path: string): Promise<Uint8Array | undefined> {
  const file = displayPath(path);
  const unreadable = (error: NodeJS.ErrnoException): undefined => {
    if (error.code === "ENOENT" || error.code === "ENOTDIR") return undefined;
    throw new DiagnosticError([{ file, message: `cannot be read (${error.code})` }]);
  };
  const stats = await stat(path).catch(unreadable);
  // Python's virtual environments are often folders named .env.
  if (!stats || stats.isDirectory()) return undefined;
  if (stats.size > MAX_FILE_BYTES) throw new DiagnosticError([{ file, message: "is larger than the limit of 1 MB" }]);
  return readFile(path).catch(unreadable);
}

/** Whether a line has undecodable characters outside a comment. Legacy code pages cannot be told apart. */
function hasUndecodedSetting(line: string): boolean {
  return line.includes("\ufffd") && line.replace(/^\s*#.*|\s#[^"']*$/, "").includes("\ufffd");
}

/** The text of mik.toml or .env, with \n for line ends; undefined if there is no such file. */
export async function readSettingsFile(path: string): Promise<string | undefined> {
  const bytes = await readBytes(path);
  if (!bytes) return undefined;
  const lines = decodeText(bytes).split(/\r\n?|\n/);
  const line = lines.findIndex(hasUndecodedSetting) + 1;
  if (line === 0) return lines.join("\n");
  const file = displayPath(path);
  throw new DiagnosticError([{ file, line, message: "is not UTF-8 or UTF-16 text", hint: "save the file as UTF-8" }]);
}
