/** Puts a module's bytes together again. */
import { unsigned } from "../binary.ts";
import type { Edit } from "./additions.ts";

export type Chunk = Uint8Array | readonly number[];

export function applyEdits(body: Uint8Array, edits: Edit[]): { edited: Uint8Array; seldomTaken: number[] } {
  const chunks: Chunk[] = [];
  const seldomTaken: number[] = [];
  let copied = 0;
  let shift = 0;
  for (const edit of edits) {
    const { offset, code, replaces = 0 } = edit;
    chunks.push(body.subarray(copied, offset), code);
    if (edit.seldomTaken !== undefined) seldomTaken.push(offset + shift + edit.seldomTaken);
    copied = offset + replaces;
    shift += code.length - replaces;
  }
  return { edited: edits.length === 0 ? body : join([...chunks, body.subarray(copied)]), seldomTaken };
}

export function section(id: number, contents: Chunk[]): Chunk {
  return join([[id], unsigned(lengthOf(contents)), ...contents]);
}

function lengthOf(chunks: Chunk[]): number {
  return chunks.reduce((total, chunk) => total + chunk.length, 0);
}

export function join(chunks: Chunk[]): Uint8Array<ArrayBuffer> {
  const joined = new Uint8Array(lengthOf(chunks));
  let offset = 0;
  for (const chunk of chunks) {
    joined.set(chunk, offset);
    offset += chunk.length;
  }
  return joined;
}
