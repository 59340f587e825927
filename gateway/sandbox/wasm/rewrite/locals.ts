import { constant, Op, Type, unsigned } from "../binary.ts";
import type { Edit } from "./additions.ts";
import { type Reader, unsupported } from "./reader.ts";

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
