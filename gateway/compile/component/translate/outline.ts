/** Reads the top level of a component's binary, without the transpiler. */
import { Reader, UnsupportedWasm } from "../../../sandbox/wasm/rewrite/reader.ts";

/** Why a file cannot be served. The message follows the file's name. */
export class UnsupportedComponent extends Error {
  readonly hint: string | undefined;

  constructor(message: string, hint?: string) {
    super(message);
    this.hint = hint;
  }
}

/** What the top level of a component says about it. The transpiler leaves out versions and custom sections. */
export interface Outline {
  imports: string[];
  exports: string[];
  sections: Record<string, string>;
}

const MAGIC = "0061736d";
const CORE_MODULE_PREAMBLE = `${MAGIC}01000000`;
const PREAMBLE_BYTES = 8;
const SECTION = { custom: 0, import: 10, export: 11 };
const SORT = { core: 0, value: 2, type: 3 };

const COPY_AGAIN = "Build or copy it again.";

/** Throws an `UnsupportedComponent` for a file that is not a whole component. */
export function readOutline(bytes: Uint8Array): Outline {
  checkPreamble(Buffer.from(bytes.subarray(0, 64)));
  try {
    return readSections(new Reader(bytes));
  } catch (error) {
    throw error instanceof UnsupportedWasm ? new UnsupportedComponent("is cut short or damaged", COPY_AGAIN) : error;
  }
}

function checkPreamble(start: Buffer): void {
  if (start.length === 0) throw new UnsupportedComponent("is empty", COPY_AGAIN);
  if (!MAGIC.startsWith(start.toString("hex", 0, 4)))
    throw new UnsupportedComponent("is not WebAssembly", adviceFor(start));
  if (start.toString("hex", 0, PREAMBLE_BYTES) === CORE_MODULE_PREAMBLE) {
    throw new UnsupportedComponent(
      "is a core WebAssembly module, not a component",
      "Build it for wasm32-wasip2, or wrap it with `wasm-tools component new`.",
    );
  }
}

function readSections(file: Reader): Outline {
  const outline: Outline = { imports: [], exports: [], sections: {} };
  file.skip(PREAMBLE_BYTES);
  while (!file.done) {
    const id = file.byte();
    const section = new Reader(file.sized());
    if (id === SECTION.import) section.vector(() => outline.imports.push(readImport(section)));
    else if (id === SECTION.export) section.vector(() => outline.exports.push(readExport(section)));
    else if (id === SECTION.custom) {
      const name = section.name();
      if (name.startsWith("mik:")) outline.sections[name] = Buffer.from(section.rest()).toString();
    }
  }
  return outline;
}

/** A hint for the kinds of file that are most often mistaken for a component. */
function adviceFor(bytes: Buffer): string | undefined {
  const start = bytes.toString("latin1");
  if (start.startsWith("version https://git-lfs")) return "It is a Git LFS pointer: run `git lfs pull`.";
  if (start.startsWith("\x1f\x8b") || start.startsWith("PK")) return "It is compressed: unpack it first.";
  if (/^\s*(\(|;;)/.test(start)) return "It looks like the text format: convert it with `wasm-tools parse`.";
  return undefined;
}

function readImport(section: Reader): string {
  const name = readName(section);
  skipDescription(section);
  return name;
}

function readExport(section: Reader): string {
  const name = readName(section);
  if (section.byte() === SORT.core) section.byte();
  section.u32();
  if (section.byte() === 1) skipDescription(section);
  return name;
}

function readName(section: Reader): string {
  section.byte();
  return section.name();
}

function skipDescription(section: Reader): void {
  const sort = section.byte();
  // A new resource type is the one description without an index.
  if (sort === SORT.type && section.byte() === 1) return;
  if (sort === SORT.core || sort === SORT.value) section.byte();
  section.u32();
}
