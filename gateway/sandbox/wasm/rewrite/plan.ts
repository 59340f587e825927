/** Decides how each function changes: where it is charged fuel, and which instructions call the sandbox. */
import { constant, Op } from "../binary.ts";
import type { Additions } from "./additions.ts";
import { addLocal, type Edit, type Locals, readLocals } from "./edits.ts";
import { InstructionReader } from "./instructions.ts";
import { isNumeric, type Outline } from "./outline.ts";
import { MAX_UNCHARGED, Paths } from "./paths.ts";
import { malformed } from "./reader.ts";

/** What a caller needs to know. */
interface CallCost {
  /** The fuel that each caller is charged on the function's behalf. */
  callerCost: number;
  /** How many frames a call can put on the stack. */
  height: number;
}

interface Plan extends CallCost {
  /** In order of offset. */
  edits: Edit[];
}

const CALL_COST = 5;
/** For a callee that is unknown, and for instructions that V8 hands to its runtime. */
const SLOW_COST = 100;
/** V8 takes microseconds to unwind. */
const THROW_COST = 10_000;
/** A chain of calls longer than this is treated as a recursion is. */
const MAX_HEIGHT = 64;

/**
 * Decides how each function changes. Every loop is charged, and at least one function in every cycle of calls. Callees
 * are planned before their callers, so that most small functions need no change at all.
 */
export class Planner {
  readonly #outline: Outline;
  readonly #additions: Additions;
  readonly #plans = new Map<number, Plan>();
  readonly #inProgress = new Set<number>();
  /** Functions that may close a cycle of calls. */
  readonly #mustCharge = new Set<number>();

  constructor(outline: Outline, additions: Additions) {
    this.#outline = outline;
    this.#additions = additions;
  }

  /** For a function that the module defines. */
  plan(index: number): Plan {
    let plan = this.#plans.get(index);
    if (!plan) {
      this.#inProgress.add(index);
      plan = this.#makePlan(index);
      this.#inProgress.delete(index);
      this.#plans.set(index, plan);
    }
    return plan;
  }

  #makePlan(index: number): Plan {
    const { bodies, importedFunctions, functions, types } = this.#outline;
    const body = bodies[index - importedFunctions];
    const parameters = types[functions[index] ?? -1];
    if (!body || !parameters) throw malformed(`function ${index} lacks a type or a body`);

    const reader = new InstructionReader(body);
    const locals = readLocals(reader, parameters.length);
    const paths = new Paths();
    const edits: Edit[] = [];
    let height = 1;
    while (!paths.ended) {
      const offset = reader.offset;
      const op = reader.instruction();
      if (op >= Op.call && op <= Op.returnCallIndirect) {
        const callee = this.#callee(op === Op.call || op === Op.returnCall ? reader.index : undefined, index);
        paths.step(offset, CALL_COST + callee.callerCost);
        height = Math.max(height, callee.height + 1);
      } else {
        paths.step(offset, costOf(op));
      }
      if (op <= Op.tryTable) paths.follow(op, reader);
      else this.#intercept(op, offset, reader, edits);
    }

    const mustCharge = this.#mustCharge.has(index);
    const { charges, callerCost } = placeCharges(
      { locals, paths, goesDeep: height > MAX_HEIGHT, mustCharge },
      this.#additions,
    );
    return { edits: [...charges, ...edits].sort((a, b) => a.offset - b.offset), callerCost, height };
  }

  #callee(index: number | undefined, caller: number): CallCost {
    if (index === undefined || index < this.#outline.importedFunctions) {
      this.#mustCharge.add(caller);
      return { callerCost: SLOW_COST, height: Infinity };
    }
    if (this.#plans.has(index) || (!this.#inProgress.has(index) && this.#inProgress.size < MAX_HEIGHT)) {
      return this.plan(index);
    }
    this.#mustCharge.add(index);
    return { callerCost: 0, height: Infinity };
  }

  /** Instruments whatever allocates, takes time by the byte, or changes what a reset cannot restore. */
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
        edits.push({ offset, code: additions.chargeForBytes });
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

function costOf(op: number): number {
  if (op === Op.block || op === Op.end) return 0;
  if (op === Op.throw || op === Op.rethrow || op === Op.throwRef) return THROW_COST;
  return op === Op.memorySize || op === Op.tableGet || op === Op.refFunc ? SLOW_COST : 1;
}

/** A function that costs no more than this, callees included, is charged at its call sites instead. */
const MAX_CALLER_COST = 400;
/** A loop counts down an allowance in a local, which stays in a register. It lasts this many iterations. */
const ITERATIONS_PER_CHARGE = 100;
const MAX_DISCOUNT = 10;
const MAX_UNDISCOUNTED = 200;
/** A function that could do more work than this after a deep call is also charged when it returns. */
const MAX_COST_AFTER_CALL = 5_000;

interface MeasuredFunction {
  locals: Locals;
  paths: Paths;
  /** Whether its calls may fill the stack. */
  goesDeep: boolean;
  mustCharge: boolean;
}

/**
 * Decides where a function is charged fuel, and how much. Fuel is not the CPU limit: it only sets how often the host
 * checks that limit, so a low estimate does no more than delay a check.
 */
function placeCharges(
  { locals, paths, goesDeep, mustCharge }: MeasuredFunction,
  additions: Additions,
): { charges: Edit[]; callerCost: number } {
  const loops = paths.loops.filter(({ iterationCost }) => iterationCost > 0);
  const maxIterationCost = loops.reduce((longest, { iterationCost }) => Math.max(longest, iterationCost), 0);
  const allowance = ITERATIONS_PER_CHARGE * discounted(maxIterationCost);
  // An allowance is charged only once it is used up, so the charge on entry includes an estimate for the last one.
  const cost = paths.longest + locals.count + Math.ceil(allowance / MAX_DISCOUNT);
  const chargesOnEntry = mustCharge || cost > MAX_CALLER_COST;
  // A deep recursion could be charged as it descends, and then work unchecked as it unwinds.
  const costAfterCall = Math.min(paths.longest, MAX_UNCHARGED) + ITERATIONS_PER_CHARGE * maxIterationCost;
  const exits = goesDeep && costAfterCall > MAX_COST_AFTER_CALL ? paths.exits : [];

  const chargesAt = (offsets: number[], amount: number): Edit[] =>
    offsets.map((offset) => ({ offset, ...additions.charge(constant(amount)) }));
  const charges = [
    ...(allowance > 0 ? addLocal(locals, allowance) : []),
    ...chargesAt(chargesOnEntry ? [locals.end] : [], discounted(cost)),
    ...chargesAt(exits, Math.min(Math.ceil(costAfterCall / MAX_DISCOUNT ** 2), MAX_UNCHARGED)),
    ...chargesAt(paths.chargePoints, MAX_UNCHARGED),
    ...loops.map(({ offset, iterationCost }) => ({
      offset,
      ...additions.loopCharge(discounted(iterationCost), locals.count, allowance),
    })),
  ];
  return { charges, callerCost: chargesOnEntry ? 0 : cost };
}

/** The longest path is seldom taken: an interpreter's longest iteration costs a hundred times its usual one. */
function discounted(cost: number): number {
  return Math.min(cost, Math.max(MAX_UNDISCOUNTED, Math.ceil(cost / MAX_DISCOUNT)), MAX_UNCHARGED);
}
