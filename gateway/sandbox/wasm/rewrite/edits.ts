/** Edits to a function's body, and how they are spliced into the module's bytes. */
import { constant, Op, Type, unsigned } from "../binary.ts";
import { type Reader, unsupported } from "./reader.ts";

export interface Snippet {
  code: number[];
  /** Where in `code` there is an `if` that is seldom taken. */
  seldomTaken?: number;
}

/** Puts a snippet at `offset` in a function's body, in place of `replaces` bytes. */
export interface Edit extends Snippet {
  offset: number;
  replaces?: number;
}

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

/** V8's limit. One must be left for the rewriter. */
const MAX_LOCALS = 50_000;

/** The declarations that open a function's body. */
export interface Locals {
  /** With the parameters, and so also the index of an added local. */
  count: number;
  groups: number;
  /** Where the groups lie in the body. The code starts at `end`. */
  start: number;
  end: number;
}

export function readLocals(reader: Reader, parameters: number): Locals {
  const groups = reader.u32();
  const start = reader.offset;
  let count = parameters;
  for (let group = 0; group < groups; group++) {
    count += reader.u32();
    reader.valueType();
  }
  if (count >= MAX_LOCALS) throw unsupported(`a function with ${MAX_LOCALS} locals or more`);
  return { count, groups, start, end: reader.offset };
}

export function addLocal({ count, groups, start, end }: Locals, value: number): Edit[] {
  return [
    { offset: 0, replaces: start, code: unsigned(groups + 1) },
    { offset: end, code: [1, Type.i32, ...constant(value), Op.localSet, ...unsigned(count)] },
  ];
}
