import { Op } from "../binary.ts";
import type { InstructionReader } from "./instructions.ts";
import { malformed } from "./reader.ts";

/** Code that costs more than this pays as it goes, so that a check can fall inside it. */
export const MAX_STRETCH = 10_000;

interface Loop {
  /** Of its first instruction. */
  offset: number;
  /** The longest way from there to a branch back; 0 if there is none. */
  turn: number;
}

/** The longest ways to a point, in fuel. */
interface Reach {
  /** From the function's entry, taking no branch backwards. */
  distance: number;
  /** From the end of the last stretch. */
  stretch: number;
}

interface Block {
  entry: Reach;
  exit: Reach;
  /** Set if a branch to the block leads back to its head. */
  loop: Loop | undefined;
  /** An `if` whose `else` has not come, and so can be passed by. */
  skippable: boolean;
  /** The blocks that a `try_table` leaves for when it catches. */
  handlers: Block[] | undefined;
}

const UNREACHED: Reach = { distance: -Infinity, stretch: -Infinity };

/**
 * Measures a function in one pass over its control flow. Any run through it is one way forwards plus some turns of its
 * loops, so the longest of each bounds its work.
 */
export class Paths {
  readonly loops: Loop[] = [];
  /** The offsets at which `MAX_STRETCH` has been used up. */
  readonly stretchEnds: number[] = [];
  /** The offsets of the instructions that may return. */
  readonly exits: number[] = [];
  /** The longest way forwards so far. */
  longest = 0;
  readonly #here: Reach = { distance: 0, stretch: 0 };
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
    if (here.stretch >= MAX_STRETCH) {
      this.stretchEnds.push(offset);
      here.stretch = 0;
    }
    here.stretch += cost;
    here.distance += cost;
    if (here.distance > this.longest) this.longest = here.distance;
  }

  /** Goes where the instruction just read leads. */
  follow(op: number, reader: InstructionReader): void {
    switch (op) {
      case Op.block:
      case Op.try:
        this.#open();
        break;
      case Op.loop: {
        const loop = { offset: reader.offset, turn: 0 };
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
    for (const handler of block.handlers ?? []) arrive(handler, this.#thrown());
    if (block.skippable) arrive(block, block.entry);
    if (!block.loop) this.#jump([0], longer(block.exit, this.#here));
    this.#blocks.pop();
  }

  /** Control leaves for `labels`, and the next instruction is reached as `next` says. */
  #jump(labels: number[], next: Reach): void {
    if (this.#here.distance >= 0 && labels.includes(this.#blocks.length - 1)) this.exits.push(this.#offset);
    for (const label of labels) arrive(this.#block(label), this.#here);
    this.#here.distance = next.distance;
    this.#here.stretch = next.stretch;
  }

  /** An exception may come from anywhere, and is slow to throw, so the worst is assumed. */
  #thrown(): Reach {
    return { distance: this.longest, stretch: MAX_STRETCH };
  }

  #block(label: number): Block {
    const block = this.#blocks[this.#blocks.length - 1 - label];
    if (!block) throw malformed("a branch leads out of its function");
    return block;
  }
}

function arrive(block: Block, from: Reach): void {
  if (!block.loop) block.exit = longer(block.exit, from);
  else if (from.distance >= 0) block.loop.turn = Math.max(1, block.loop.turn, from.distance - block.entry.distance);
}

function longer(a: Reach, b: Reach): Reach {
  return { distance: Math.max(a.distance, b.distance), stretch: Math.max(a.stretch, b.stretch) };
}
