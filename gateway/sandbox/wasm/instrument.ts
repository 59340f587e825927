import { HEADER, name, Section, unsigned, vector } from "./binary.ts";
import { COMPONENT_CARDS } from "./cards.ts";
import { type Manifest, NAMESPACE } from "./manifest.ts";
import { Additions } from "./rewrite/additions.ts";
import { applyEdits, type Chunk, join, section } from "./rewrite/edits.ts";
import { type Outline, readOutline } from "./rewrite/outline.ts";
import { Planner } from "./rewrite/plan.ts";
import { malformed, Reader } from "./rewrite/reader.ts";
import { trackWrites } from "./track.ts";
import { enableWasmFeatures } from "./v8.ts";

const BRANCH_HINTS = "metadata.code.branch_hint";
/** A hint of one byte, which says "unlikely". */
const UNLIKELY = [1, 0];

/**
 * Rewrites a core module so that a `WasmSandbox` can stop it, cap its memory and reset it. Its results do not change.
 * Throws `UnsupportedWasm`.
 */
export function instrument(wasm: Uint8Array): Uint8Array<ArrayBuffer> {
  return rewrite(wasm, {});
}

/** The same for a module that `instrument` has accepted, so that it also records what a reset has to put back. */
export function instrumentTracked(wasm: Uint8Array): Uint8Array<ArrayBuffer> {
  return rewrite(trackWrites(wasm, COMPONENT_CARDS), { initialPages: readOutline(wasm).initialPages, isTracked: true });
}

function rewrite(wasm: Uint8Array, known: Partial<Manifest>): Uint8Array<ArrayBuffer> {
  const outline = readOutline(wasm);
  const additions = new Additions(outline);
  const { bodies, hints } = rewriteBodies(outline, new Planner(outline, additions));
  // Last, so that an unsupported feature is refused by name whatever this version of V8 makes of it.
  assertValid(wasm);

  const sections = new Map<number, Chunk[]>([...outline.sections].map(([id, contents]) => [id, [contents]]));
  sections.delete(Section.start);
  for (const [id, entries] of additions.entries) {
    const reader = new Reader(outline.sections.get(id) ?? Uint8Array.of(0));
    const count = unsigned(reader.u32() + entries.length);
    sections.set(id, [count, ...(id === Section.code ? bodies : [reader.rest()]), ...entries]);
  }

  const chunks: Chunk[] = [HEADER];
  for (const id of Object.values(Section)) {
    if (id === Section.code)
      chunks.push(section(Section.custom, [name(BRANCH_HINTS), unsigned(hints.length), ...hints]));
    const contents = sections.get(id);
    if (contents) chunks.push(section(id, contents));
  }
  const manifest: Manifest = { ...additions.manifest, isTracked: false, ...known };
  chunks.push(section(Section.custom, [name(NAMESPACE), Buffer.from(JSON.stringify(manifest))]));
  return join(chunks);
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

/** The entries of the code section, and those of the section that tells V8 which branches are seldom taken. */
function rewriteBodies(outline: Outline, planner: Planner): { bodies: Chunk[]; hints: Chunk[] } {
  const bodies: Chunk[] = [];
  const hints: Chunk[] = [];
  for (const [position, body] of outline.bodies.entries()) {
    const index = outline.importedFunctions + position;
    const { edited, seldomTaken } = applyEdits(body, planner.plan(index).edits);
    bodies.push(unsigned(edited.length), edited);
    if (seldomTaken.length === 0) continue;
    hints.push(unsigned(index).concat(vector(seldomTaken.map((offset) => unsigned(offset).concat(UNLIKELY)))));
  }
  return { bodies, hints };
}
