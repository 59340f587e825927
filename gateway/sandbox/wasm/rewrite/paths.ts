import { Op } from "../binary.ts";
import type { InstructionReader } from "./instructions.ts";
import { malformed } from "./reader.ts";

/** Code without loops is charged each time it has cost this much, so that a check can fall inside it. */
export const MAX_UNCHARGED = 10_000;

interface Loop {
  /** Of its first instruction. */
  offset: number;
  /** The costliest path from there to a branch back; 0 if there is none. */
  iterationCost: number;
}

/** The cost in fuel of the longest paths to an instruction. */
interface PathCost {
  /** From the function's entry, taking no branch backwards. */
  distance: number;
  /** From the last charge for `MAX_UNCHARGED`. */
  sinceCharge: number;
}

interface Block {
  entry: PathCost;
  exit: PathCost;
  /** Set if a branch to the block leads back to its head. */
  loop: Loop | undefined;
  /** An `if` whose `else` has not come, and so can be passed by. */
  skippable: boolean;
  /** The blocks that a `try_table` leaves for when it catches. */
  handlers: Block[] | undefined;
}

const UNREACHED: PathCost = { distance: -Infinity, sinceCharge: -Infinity };

/**
 * Measures a function in one pass over its control flow. Any run through it is one forward path plus some iterations of
 * its loops, so the longest of each bounds its work.
 */
export class Paths {
  readonly loops: Loop[] = [];
  /** The offsets at which `MAX_UNCHARGED` has been used up. */
  readonly chargePoints: number[] = [];
  /** The offsets of the instructions that may return. */
  readonly exits: number[] = [];
  /** The cost of the longest forward path so far. */
  longest = 0;
  readonly #here: PathCost = { distance: 0, sinceCharge: 0 };
  readonly #blocks: Block[] = [];
  #offset = 0;

  constructor() {
    this.#open();
  }

  get ended(): boolean {
    return this.#blocks.length === 0;
  }

  /** Accounts for the instruction at `offset`. */
  step(offset: number, cost: number): void {
    const here = this.#here;
    this.#offset = offset;
    if (here.sinceCharge >= MAX_UNCHARGED) {
      this.chargePoints.push(offset);
      here.sinceCharge = 0;
    }
    here.sinceCharge += cost;
    here.distance += cost;
    if (here.distance > this.longest) this.longest = here.distance;
  }

  /** Follows the control flow of the instruction that was just read. */
  follow(op: number, reader: InstructionReader): void {
    switch (op) {
      case Op.block:
      case Op.try:
        this.#open();
        break;
      case Op.loop: {
        const loop = { offset: reader.offset, iterationCost: 0 };
        this.#open().loop = loop;
        this.loops.push(loop);
        break;
      }
      case Op.if:
        this.#open().skippable = true;
        break;
      case Op.tryTable: {
        const handlers = reader.labels.map((label) => this.#block(label));
        this.#open().handlers = handlers;
        break;
      }
      case Op.else:
        this.#block(0).skippable = false;
        this.#jump([0], this.#block(0).entry);
        break;
      case Op.catch:
      case Op.catchAll:
        this.#jump([0], this.#thrown());
        break;
      case Op.end:
      case Op.delegate:
        this.#close();
        break;
      case Op.brIf:
        this.#jump([reader.index], this.#here);
        break;
      case Op.br:
        this.#jump([reader.index], UNREACHED);
        break;
      case Op.brTable:
        this.#jump(reader.labels, UNREACHED);
        break;
      case Op.return:
      case Op.returnCall:
      case Op.returnCallIndirect:
        this.#jump([this.#blocks.length - 1], UNREACHED);
        break;
      case Op.unreachable:
      case Op.throw:
      case Op.rethrow:
      case Op.throwRef:
        this.#jump([], UNREACHED);
    }
  }

  #open(): Block {
    const block = { entry: { ...this.#here }, exit: UNREACHED, loop: undefined, skippable: false, handlers: undefined };
    this.#blocks.push(block);
    return block;
  }

  #close(): void {
    const block = this.#block(0);
    for (const handler of block.handlers ?? []) recordBranch(handler, this.#thrown());
    if (block.skippable) recordBranch(block, block.entry);
    if (!block.loop) this.#jump([0], longer(block.exit, this.#here));
    this.#blocks.pop();
  }

  /** Control leaves for `labels`, and the next instruction is reached as `next` says. */
  #jump(labels: number[], next: PathCost): void {
    if (this.#here.distance >= 0 && labels.includes(this.#blocks.length - 1)) this.exits.push(this.#offset);
    for (const label of labels) recordBranch(this.#block(label), this.#here);
    this.#here.distance = next.distance;
    this.#here.sinceCharge = next.sinceCharge;
  }

  /** An exception may come from anywhere, and is slow to throw, so the worst is assumed. */
  #thrown(): PathCost {
    return { distance: this.longest, sinceCharge: MAX_UNCHARGED };
  }

  #block(label: number): Block {
    const block = this.#blocks[this.#blocks.length - 1 - label];
    if (!block) throw malformed("a branch leads out of its function");
    return block;
  }
}

function recordBranch(block: Block, from: PathCost): void {
  if (!block.loop) block.exit = longer(block.exit, from);
  else if (from.distance >= 0)
    block.loop.iterationCost = Math.max(1, block.loop.iterationCost, from.distance - block.entry.distance);
}

function longer(a: PathCost, b: PathCost): PathCost {
  return { distance: Math.max(a.distance, b.distance), sinceCharge: Math.max(a.sinceCharge, b.sinceCharge) };
}
