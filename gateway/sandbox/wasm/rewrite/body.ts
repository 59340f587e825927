import { constant, Op } from "../binary.ts";
import type { Additions } from "./additions.ts";
import { InstructionReader } from "./instructions.ts";
import { isNumeric, type Outline } from "./outline.ts";
import { MAX_STRETCH, Paths } from "./paths.ts";

/** Puts `code` in place of `replaces` bytes of a function's body. */
export interface Edit {
  offset: number;
  replaces: number;
  code: number[];
}

/** Covers the callee too, if that is a leaf too short to pay for itself. */
const CALL_COST = 20;
const MAX_FREE_LEAF_COST = 100;
/** For instructions that V8 hands to its runtime. */
const RUNTIME_COST = 200;

/** The changes that put one function under the enclosure's control, in order of offset. */
export function planEdits(body: Uint8Array, outline: Outline, additions: Additions): Edit[] {
  const reader = new InstructionReader(body);
  const paths = new Paths();
  const edits: Edit[] = [];
  let isLeaf = true;

  const locals = countLocals(reader);
  const entryOffset = reader.offset;
  while (!paths.ended) {
    const offset = reader.offset;
    const op = reader.instruction();
    paths.step(offset, costOf(op));
    if (op <= Op.tryTable) {
      if (op >= Op.call && op <= Op.returnCallIndirect) isLeaf = false;
      follow(op, reader, paths);
    } else if (op === Op.memorySize || op === Op.memoryGrow) {
      const hook = additions.hook(op === Op.memorySize ? "memorySize" : "memoryGrow");
      edits.push({ offset, replaces: reader.offset - offset, code: [...constant(reader.index), ...hook] });
    } else {
      const code = preludeOf(op, reader.index, outline, additions);
      if (code) edits.push({ offset, replaces: 0, code });
    }
  }

  const entryCost = Math.min(paths.longest, MAX_STRETCH) + Math.min(locals, MAX_LOCALS);
  const entry = { offset: entryOffset, cost: isLeaf && entryCost <= MAX_FREE_LEAF_COST ? 0 : entryCost };
  const charges = [entry, ...paths.tolls]
    .filter(({ cost }) => cost > 0)
    .map(({ offset, cost }) => ({ offset, replaces: 0, code: additions.charge(constant(cost)) }));
  return [...charges, ...edits].sort((a, b) => a.offset - b.offset);
}

const MAX_LOCALS = 50_000;

function countLocals(reader: InstructionReader): number {
  let locals = 0;
  reader.vector(() => {
    locals += reader.u32();
    reader.valueType();
  });
  return locals;
}

function costOf(op: number): number {
  switch (op) {
    case Op.block:
    case Op.end:
      return 0;
    case Op.call:
    case Op.callIndirect:
    case Op.returnCall:
    case Op.returnCallIndirect:
      return CALL_COST;
    case Op.memorySize:
    case Op.tableGet:
    case Op.refFunc:
      return RUNTIME_COST;
    default:
      return 1;
  }
}

function follow(op: number, reader: InstructionReader, paths: Paths): void {
  switch (op) {
    case Op.block:
    case Op.try:
      paths.open();
      break;
    case Op.loop:
      paths.openLoop(reader.offset);
      break;
    case Op.if:
      paths.openIf();
      break;
    case Op.tryTable:
      paths.openTryTable(reader.labels);
      break;
    case Op.else:
      paths.else();
      break;
    case Op.catch:
    case Op.catchAll:
      paths.catch();
      break;
    case Op.end:
    case Op.delegate:
      paths.close();
      break;
    case Op.brIf:
      paths.branch(reader.index);
      break;
    case Op.br:
      paths.branch(reader.index);
      paths.leave();
      break;
    case Op.brTable:
      for (const label of reader.labels) paths.branch(label);
      paths.leave();
      break;
    case Op.unreachable:
    case Op.return:
    case Op.returnCall:
    case Op.returnCallIndirect:
    case Op.throw:
    case Op.rethrow:
    case Op.throwRef:
      paths.leave();
  }
}

/** What must run just before an instruction, if anything. */
function preludeOf(op: number, index: number, outline: Outline, additions: Additions): number[] | undefined {
  switch (op) {
    case Op.globalSet: {
      const global = outline.globals[index];
      return global && !isNumeric(global) ? additions.hook("taint") : undefined;
    }
    case Op.memoryInit:
    case Op.memoryCopy:
    case Op.memoryFill:
      return additions.chargeBytes;
    case Op.tableGrow:
      return additions.hook("tableGrow");
    case Op.tableSet:
    case Op.tableInit:
    case Op.tableCopy:
    case Op.tableFill:
    case Op.elemDrop:
    case Op.dataDrop:
      return additions.hook("taint");
    default:
      return undefined;
  }
}
