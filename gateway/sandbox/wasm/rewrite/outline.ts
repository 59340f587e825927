import { HEADER, Kind, Limit, MUTABLE, Section, Type } from "../binary.ts";
import { NAMESPACE } from "../manifest.ts";
import { InstructionReader } from "./instructions.ts";
import { GC, malformed, Reader, unsupported } from "./reader.ts";

export interface Global {
  type: number;
  mutable: boolean;
}

/** What the rewriter needs to know of a module. Counts and lists include imports, as indexes do. */
export interface Outline {
  /** The contents of each section, by id. The only custom section kept is the one with the names. */
  sections: Map<number, Uint8Array>;
  /** The parameters of each type, and its results. */
  types: number[][];
  results: number[][];
  /** The type of each function. */
  functions: number[];
  importedFunctions: number;
  tables: number;
  memories: number;
  /** Where the limits of its last memory stand. */
  memoryLimits?: { section: Uint8Array; offset: number };
  globals: Global[];
  /** Of the memories and tables that the module defines itself. */
  initialPages: number;
  initialTableElements: number;
  start?: number;
  bodies: Uint8Array[];
}

/** Refuses what the sandbox could not contain. Whether the rest is valid is for V8 to say. */
export function readOutline(wasm: Uint8Array): Outline {
  const outline: Outline = {
    sections: readSections(wasm),
    types: [],
    results: [],
    functions: [],
    importedFunctions: 0,
    tables: 0,
    memories: 0,
    globals: [],
    initialPages: 0,
    initialTableElements: 0,
    bodies: [],
  };
  const each = (id: number, readEntry: (reader: InstructionReader) => unknown): void => {
    const contents = outline.sections.get(id);
    const reader = contents && new InstructionReader(contents);
    reader?.vector(() => readEntry(reader));
  };

  each(Section.type, (reader) => readType(reader, outline));
  each(Section.import, (reader) => readImport(reader, outline));
  outline.importedFunctions = outline.functions.length;
  each(Section.function, (reader) => outline.functions.push(reader.u32()));
  each(Section.table, (reader) => (outline.initialTableElements += readTable(reader, outline)));
  each(Section.memory, (reader) => (outline.initialPages += readMemory(reader, outline)));
  each(Section.tag, (reader) => readTag(reader, outline));
  each(Section.global, (reader) => {
    readGlobal(reader, outline);
    reader.skipConstantExpression();
  });
  each(Section.export, readExport);
  each(Section.code, (reader) => outline.bodies.push(reader.sized()));
  const start = outline.sections.get(Section.start);
  if (start) outline.start = new Reader(start).u32();
  return outline;
}

function readSections(wasm: Uint8Array): Map<number, Uint8Array> {
  if (!HEADER.every((byte, index) => wasm[index] === byte)) throw malformed("it does not start as a core module does");
  const reader = new Reader(wasm.subarray(HEADER.length));
  const known: number[] = Object.values(Section);
  const sections = new Map<number, Uint8Array>();
  while (!reader.done) {
    const id = reader.byte();
    if (!known.includes(id)) throw unsupported(`a section of type ${id}`);
    const contents = reader.sized();
    // Other custom sections, such as DWARF, hold code offsets that the rewrite makes wrong.
    if (id !== Section.custom || new Reader(contents).name() === "name") sections.set(id, contents);
  }
  return sections;
}

function readType(reader: Reader, outline: Outline): void {
  if (reader.byte() !== Type.function) throw unsupported(GC);
  outline.types.push(reader.vector(() => reader.valueType()));
  outline.results.push(reader.vector(() => reader.valueType()));
}

function readImport(reader: Reader, outline: Outline): void {
  reader.sized();
  reader.sized();
  const kind = reader.byte();
  if (kind === Kind.function) outline.functions.push(reader.u32());
  else if (kind === Kind.table) readTable(reader, outline);
  else if (kind === Kind.memory) readMemory(reader, outline);
  else if (kind === Kind.global) readGlobal(reader, outline);
  else if (kind === Kind.tag) readTag(reader, outline);
  else throw unsupported(`an import of kind ${kind}`);
}

function readExport(reader: Reader): void {
  const name = reader.name();
  if (name.startsWith(NAMESPACE)) throw unsupported(`the reserved export name ${JSON.stringify(name)}`);
  reader.byte();
  reader.u32();
}

/** Returns the initial size. */
function readLimits(reader: Reader, what: "memory" | "table"): number {
  const flags = reader.byte();
  if (flags & Limit.shared) throw unsupported(`a shared ${what} (threads)`);
  if (flags & Limit.is64Bit) throw unsupported(`a 64-bit ${what}`);
  if (flags > Limit.hasMaximum) throw unsupported(`a ${what} with the flags 0x${flags.toString(16)}`);
  const initial = reader.u32();
  if (flags & Limit.hasMaximum) reader.u32();
  return initial;
}

function readMemory(reader: Reader, outline: Outline): number {
  outline.memories++;
  outline.memoryLimits = { section: reader.bytes, offset: reader.offset };
  return readLimits(reader, "memory");
}

// Exceptions live on V8's heap, so a guest gets no way to hoard them: neither in a table nor inside one another.
function readTable(reader: Reader, outline: Outline): number {
  if (reader.valueType() === Type.exnref) throw unsupported("a table of exceptions");
  outline.tables++;
  return readLimits(reader, "table");
}

function readTag(reader: Reader, outline: Outline): void {
  reader.byte();
  if (outline.types[reader.u32()]?.includes(Type.exnref)) throw unsupported("an exception that holds another");
}

function readGlobal(reader: Reader, outline: Outline): void {
  outline.globals.push({ type: reader.valueType(), mutable: reader.byte() === MUTABLE });
}

/** Whether the host can read and write the global as plain data. */
export function isNumeric({ type }: Global): boolean {
  return type === Type.i32 || type === Type.i64 || type === Type.f32 || type === Type.f64;
}
