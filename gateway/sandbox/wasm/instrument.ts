import { HEADER, name, Section, unsigned } from "./binary.ts";
import { enableWasmFeatures } from "./engine.ts";
import { NAMESPACE } from "./manifest.ts";
import { Additions } from "./rewrite/additions.ts";
import { type Edit, planEdits } from "./rewrite/body.ts";
import { readOutline } from "./rewrite/outline.ts";
import { malformed, Reader } from "./rewrite/reader.ts";

export { UnsupportedWasm } from "./rewrite/reader.ts";

type Chunk = Uint8Array | readonly number[];

/**
 * Rewrites a core module so that an `Enclosure` can stop it, cap its memory and reset it. It computes what it did before.
 * Throws `UnsupportedWasm`.
 */
export function instrument(wasm: Uint8Array): Uint8Array<ArrayBuffer> {
  const outline = readOutline(wasm);
  const additions = new Additions(outline);
  const bodies = outline.bodies.flatMap((body) => sized(applyEdits(body, planEdits(body, outline, additions))));
  assertValid(wasm);

  const sections = new Map<number, Chunk[]>([...outline.sections].map(([id, contents]) => [id, [contents]]));
  sections.delete(Section.start);
  for (const [id, entries] of additions.entries) {
    const reader = new Reader(outline.sections.get(id) ?? Uint8Array.of(0));
    const count = unsigned(reader.u32() + entries.length);
    sections.set(id, [count, ...(id === Section.code ? bodies : [reader.rest()]), ...entries]);
  }

  const manifest = [name(NAMESPACE), Buffer.from(JSON.stringify(additions.manifest))];
  const ordered = Object.values(Section).flatMap((id) => section(id, sections.get(id)));
  return join([HEADER, ...ordered, ...section(Section.custom, manifest)]);
}

/** An index that is out of range in the original could reach the fuel or the hooks afterwards. */
function assertValid(wasm: Uint8Array): void {
  enableWasmFeatures();
  try {
    new WebAssembly.Module(wasm as Uint8Array<ArrayBuffer>);
  } catch (error) {
    if (!(error instanceof WebAssembly.CompileError)) throw error;
    throw malformed(error.message.replace("WebAssembly.Module(): ", ""));
  }
}

function applyEdits(body: Uint8Array, edits: Edit[]): Chunk[] {
  const chunks: Chunk[] = [];
  let copied = 0;
  for (const { offset, replaces, code } of edits) {
    chunks.push(body.subarray(copied, offset), code);
    copied = offset + replaces;
  }
  return [join([...chunks, body.subarray(copied)])];
}

function section(id: number, contents: Chunk[] | undefined): Chunk[] {
  return contents ? [[id], ...sized(contents)] : [];
}

function sized(chunks: Chunk[]): Chunk[] {
  return [unsigned(lengthOf(chunks)), ...chunks];
}

function lengthOf(chunks: Chunk[]): number {
  return chunks.reduce((total, chunk) => total + chunk.length, 0);
}

function join(chunks: Chunk[]): Uint8Array<ArrayBuffer> {
  const joined = new Uint8Array(lengthOf(chunks));
  let offset = 0;
  for (const chunk of chunks) {
    joined.set(chunk, offset);
    offset += chunk.length;
  }
  return joined;
}
