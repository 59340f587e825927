import { constant, Op, Type, unsigned } from "../binary.ts";
import type { Additions, Snippet } from "./additions.ts";
import { InstructionReader } from "./instructions.ts";
import { isNumeric, type Outline } from "./outline.ts";
import { MAX_STRETCH, Paths } from "./paths.ts";
import { malformed, type Reader, unsupported } from "./reader.ts";

/** Puts a snippet at `offset` in a function's body, in place of `replaces` bytes. */
export interface Edit extends Snippet {
  offset: number;
  replaces?: number;
}

interface Plan {
  /** In order of offset. */
  edits: Edit[];
  /** What each caller pays on the function's behalf. */
  unpaid: number;
}

/** A function that costs no more than this, callees included, leaves the paying to its callers. */
const MAX_UNPAID = 400;
const CALL_COST = 5;
/** For a callee that is unknown, and for instructions that V8 hands to its runtime. */
const SLOW_COST = 100;
/** The most by which an estimate may fall short. The fuel only times the checks, so this delays one, and no more. */
const MAX_DISCOUNT = 10;
const MAX_UNDISCOUNTED = 200;
/** Loops count in a local, which stays in a register, and go to the tank once in this many turns. */
const TURNS_PER_PAYMENT = 100;
const MAX_PLANNING_DEPTH = 100;
const MAX_LOCALS = 50_000;

/**
 * Decides how each function changes. Every loop is charged, and at least one function in every cycle of calls. Callees
 * are planned before their callers, so that most small functions need no change at all.
 */
export class Planner {
  readonly #outline: Outline;
  readonly #additions: Additions;
  readonly #plans = new Map<number, Plan>();
  readonly #underWay = new Set<number>();
  /** Functions that a caller took to cost nothing before they were planned. */
  readonly #mustPay = new Set<number>();

  constructor(outline: Outline, additions: Additions) {
    this.#outline = outline;
    this.#additions = additions;
  }

  /** For a function that the module defines. */
  plan(index: number): Plan {
    let plan = this.#plans.get(index);
    if (!plan) {
      this.#underWay.add(index);
      plan = this.#planAfresh(index);
      this.#underWay.delete(index);
      this.#plans.set(index, plan);
    }
    return plan;
  }

  #planAfresh(index: number): Plan {
    const { bodies, importedFunctions, functions, types } = this.#outline;
    const body = bodies[index - importedFunctions];
    const parameters = types[functions[index] ?? -1];
    if (!body || !parameters) throw malformed(`function ${index} lacks a type or a body`);

    const reader = new InstructionReader(body);
    const locals = readLocals(reader, parameters.length);
    const paths = new Paths();
    const edits: Edit[] = [];
    while (!paths.ended) {
      const offset = reader.offset;
      const op = reader.instruction();
      paths.step(offset, this.#costOf(op, reader.index, index));
      if (op <= Op.tryTable) paths.follow(op, reader);
      else this.#intercept(op, offset, reader, edits);
    }

    const additions = this.#additions;
    const loops = paths.loops.filter(({ turn }) => turn > 0);
    const allowance = TURNS_PER_PAYMENT * loops.reduce((most, { turn }) => Math.max(most, discounted(turn)), 0);
    // What is left of the last allowance is never paid, so the entry stands in for it.
    const cost = paths.longest + locals.count + Math.ceil(allowance / MAX_DISCOUNT);
    const pays = cost > MAX_UNPAID || this.#mustPay.has(index);
    const tolls: Edit[] = [
      ...(allowance > 0 ? addLocal(locals, allowance) : []),
      ...(pays ? [{ offset: locals.end, ...additions.toll(constant(discounted(cost))) }] : []),
      ...loops.map(({ offset, turn }) => ({
        offset,
        ...additions.loopToll(discounted(turn), locals.count, allowance),
      })),
      ...paths.stretchEnds.map((offset) => ({ offset, ...additions.toll(constant(MAX_STRETCH)) })),
    ];
    return { edits: [...tolls, ...edits].sort((a, b) => a.offset - b.offset), unpaid: pays ? 0 : cost };
  }

  #costOf(op: number, operand: number, caller: number): number {
    switch (op) {
      case Op.block:
      case Op.end:
        return 0;
      case Op.call:
      case Op.returnCall:
        return operand < this.#outline.importedFunctions ? this.#callUnknown(caller) : this.#call(operand);
      case Op.callIndirect:
      case Op.returnCallIndirect:
        return this.#callUnknown(caller);
      case Op.memorySize:
      case Op.tableGet:
      case Op.refFunc:
        return SLOW_COST;
      default:
        return 1;
    }
  }

  #call(callee: number): number {
    const tooDeep = this.#underWay.size >= MAX_PLANNING_DEPTH && !this.#plans.has(callee);
    if (!tooDeep && !this.#underWay.has(callee)) return CALL_COST + this.plan(callee).unpaid;
    this.#mustPay.add(callee);
    return CALL_COST;
  }

  #callUnknown(caller: number): number {
    this.#mustPay.add(caller);
    return SLOW_COST;
  }

  /** Lets the enclosure in on whatever grows, takes time by the byte, or outlives a reset. */
  #intercept(op: number, offset: number, reader: InstructionReader, edits: Edit[]): void {
    const additions = this.#additions;
    switch (op) {
      case Op.memorySize:
      case Op.memoryGrow: {
        const hook = additions.hook(op === Op.memorySize ? "memorySize" : "memoryGrow");
        edits.push({ offset, replaces: reader.offset - offset, code: [...constant(reader.index), ...hook] });
        break;
      }
      case Op.memoryInit:
      case Op.memoryCopy:
      case Op.memoryFill:
        edits.push({ offset, code: additions.payForBytes });
        break;
      case Op.tableGrow:
        edits.push({ offset, code: additions.hook("tableGrow") });
        break;
      case Op.globalSet: {
        const global = this.#outline.globals[reader.index];
        if (global && !isNumeric(global)) edits.push({ offset, code: additions.hook("taint") });
        break;
      }
      case Op.tableSet:
      case Op.tableInit:
      case Op.tableCopy:
      case Op.tableFill:
      case Op.elemDrop:
      case Op.dataDrop:
        edits.push({ offset, code: additions.hook("taint") });
    }
  }
}

/** A long way is seldom the one taken: an interpreter's longest turn is a hundred times its usual one. */
function discounted(cost: number): number {
  return Math.min(cost, Math.max(MAX_UNDISCOUNTED, Math.ceil(cost / MAX_DISCOUNT)), MAX_STRETCH);
}

interface Locals {
  /** With the parameters. */
  count: number;
  groups: number;
  /** Where the groups lie in the body. */
  start: number;
  end: number;
}

function readLocals(reader: Reader, parameters: number): Locals {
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

function addLocal({ count, groups, start, end }: Locals, value: number): Edit[] {
  return [
    { offset: 0, replaces: start, code: unsigned(groups + 1) },
    { offset: end, code: [1, Type.i32, ...constant(value), Op.localSet, ...unsigned(count)] },
  ];
}
