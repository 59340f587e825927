/** The `.ro` files of a project, and the faults that are found in them. */
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import { displayPath } from "../../config/files.ts";
import { MB } from "../../config/settings.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import { decodeText } from "../../core/text.ts";

const MAX_FILE_MB = 4;
const MAX_TOTAL_MB = 16;
/** Of errors, and again of warnings. */
const MAX_FAULTS = 500;
/** A longer line is not shown below its fault. */
const MAX_SHOWN_CHARS = 300;

export class Source {
  readonly file: string;
  /** With `\n` for line ends. */
  readonly text: string;
  #lineStarts: number[] | undefined;

  constructor(file: string, text: string) {
    this.file = file;
    this.text = text.replace(/\r\n?/g, "\n");
  }

  locate(at: number): Omit<Diagnostic, "message"> {
    this.#lineStarts ??= [0, ...Array.from(this.text.matchAll(/\n/g), ({ index }) => index + 1)];
    // A binary search for the last line that starts at or before `at`.
    let index = 0;
    for (let step = 2 ** Math.floor(Math.log2(this.#lineStarts.length)); step >= 1; step /= 2) {
      if ((this.#lineStarts[index + step] ?? Number.POSITIVE_INFINITY) <= at) index += step;
    }
    const [start = 0, next = this.text.length + 1] = this.#lineStarts.slice(index, index + 2);
    const isShown = next - start <= MAX_SHOWN_CHARS;
    const lineText = isShown ? this.text.slice(start, next - 1).replace(/[^\P{Cc}\t]/gu, "\ufffd") : undefined;
    return { file: this.file, line: index + 1, column: at - start + 1, lineText };
  }
}

export interface Place {
  source: Source;
  /** An offset in its text. */
  at: number;
}

/** As in `schema/user.ro:3`. */
export function formatPlace({ source, at }: Place): string {
  return `${source.file}:${source.locate(at).line}`;
}

/** A function is called only for a fault that is listed, since a suggestion takes a search. */
type Lazy<Text> = Text | (() => Text);
type Hint = Lazy<string | undefined>;

function read<Text extends string | undefined>(text: Lazy<Text>): Text {
  return typeof text === "function" ? text() : text;
}

export class Faults {
  readonly errors: Diagnostic[] = [];
  readonly warnings: Diagnostic[] = [];

  error(place: Place, message: Lazy<string>, hint: Hint): undefined {
    this.#add(this.errors, place, message, hint);
  }

  warn(place: Place, message: Lazy<string>, hint: Hint): undefined {
    this.#add(this.warnings, place, message, hint);
  }

  #add(list: Diagnostic[], { source, at }: Place, message: Lazy<string>, hint: Hint): void {
    if (list.length < MAX_FAULTS) list.push({ ...source.locate(at), message: read(message), hint: read(hint) });
    else if (list.length === MAX_FAULTS) {
      const rest = { message: `there are more faults than the ${MAX_FAULTS} listed`, hint: "put those right first" };
      list.push({ ...source.locate(at), ...rest });
    }
  }
}

/** The `.ro` files in and below `dir`, in order of name, and the folders that were searched. Links are followed once. */
export function listSchemaFiles(dir: string): { files: string[]; dirs: string[] } {
  const found = { files: [] as string[], dirs: [] as string[] };
  const seen = new Set<string>();
  function visit(path: string): void {
    // A link may lead nowhere.
    if (!existsSync(path)) return;
    const stats = statSync(path);
    if (!stats.isDirectory() && !(stats.isFile() && /\.ro$/i.test(path))) return;
    const real = realpathSync.native(path);
    if (seen.has(real)) return;
    seen.add(real);
    if (stats.isFile()) return void found.files.push(path);
    found.dirs.push(path);
    // Editors and macOS keep files of their own under names with a dot.
    for (const name of readdirSync(path).sort()) if (!name.startsWith(".")) visit(join(path, name));
  }
  visit(dir);
  return found;
}

export function readSources(files: string[], faults: Faults): Source[] {
  const sources: Source[] = [];
  let totalBytes = 0;
  for (const path of files) {
    const file = displayPath(path);
    const { size } = statSync(path);
    totalBytes += size;
    if (size > MAX_FILE_MB * MB) {
      faults.errors.push({ file, message: `is larger than the limit of ${MAX_FILE_MB} MB`, hint: "split it" });
    } else if (totalBytes > MAX_TOTAL_MB * MB) {
      faults.errors.push({ file, message: `the schema files may have ${MAX_TOTAL_MB} MB together` });
      break;
    } else sources.push(new Source(file, decodeText(readFileSync(path))));
  }
  return sources;
}
