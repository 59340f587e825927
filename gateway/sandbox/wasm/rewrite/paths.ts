import { malformed } from "./reader.ts";

/** The most fuel that code may burn between two tolls, and so the most that one toll needs to charge. */
export const MAX_STRETCH = 2_000;

/** A place in a function where fuel is charged. */
export interface Toll {
  offset: number;
  cost: number;
}

/** The longest ways to a point, in fuel. Both are `-Infinity` where no way leads. */
interface Reach {
  /** From the function's entry, taking no branch backwards. */
  distance: number;
  /** From the last toll that was placed for length alone. */
  stretch: number;
}

interface Block extends Reach {
  /** Set for a loop, where a branch leads to the head. Otherwise the block's own `Reach` is that of its end. */
  head?: Toll;
  entry: Reach;
  /** An `if` whose `else` has not come, and so can be passed by. */
  skippable: boolean;
  /** The blocks that a `try_table` leaves for when it catches. */
  handlers?: Block[];
}

/**
 * Follows a function's control flow in one pass, and decides what to charge where. Any run through a function is one
 * way forwards plus some turns of its loops. So the entry pays for the longest way, and each loop head for the longest
 * turn. Paying by size instead would overcharge an interpreter's `switch` a hundred times over.
 */
export class Paths {
  /** In order of offset. One that costs nothing is a loop that never repeats. */
  readonly tolls: Toll[] = [];
  /** The longest way seen so far. */
  longest = 0;
  #distance = 0;
  #stretch = 0;
  readonly #blocks: Block[] = [];

  constructor() {
    this.open();
  }

  get ended(): boolean {
    return this.#blocks.length === 0;
  }

  /**
   * Accounts for the instruction at `offset`. Long stretches get tolls of their own: were they paid for on entry alone,
   * a deep recursion could pay on its way down and then work unchecked all the way up.
   */
  step(offset: number, cost: number): void {
    if (this.#stretch >= MAX_STRETCH) {
      this.tolls.push({ offset, cost: MAX_STRETCH });
      this.#stretch = 0;
    }
    this.#stretch += cost;
    this.#distance += cost;
    if (this.#distance > this.longest) this.longest = this.#distance;
  }

  open(): Block {
    const entry = { distance: this.#distance, stretch: this.#stretch };
    const block = { distance: -Infinity, stretch: -Infinity, entry, skippable: false };
    this.#blocks.push(block);
    return block;
  }

  openIf(): void {
    this.open().skippable = true;
  }

  openLoop(headOffset: number): void {
    const head = { offset: headOffset, cost: 0 };
    this.open().head = head;
    this.tolls.push(head);
  }

  openTryTable(labels: number[]): void {
    const handlers = labels.map((label) => this.#block(label));
    this.open().handlers = handlers;
  }

  else(): void {
    const block = this.#block(0);
    this.branch(0);
    block.skippable = false;
    this.#moveTo(block.entry);
  }

  catch(): void {
    this.branch(0);
    this.#moveTo(this.#thrown());
  }

  branch(label: number): void {
    arrive(this.#block(label), this.#distance, this.#stretch);
  }

  /** The next instruction does not follow from this one. */
  leave(): void {
    this.#distance = this.#stretch = -Infinity;
  }

  close(): void {
    const block = this.#block(0);
    const thrown = this.#thrown();
    for (const handler of block.handlers ?? []) arrive(handler, thrown.distance, thrown.stretch);
    if (!block.head) {
      this.branch(0);
      if (block.skippable) arrive(block, block.entry.distance, block.entry.stretch);
      this.#moveTo(block);
    }
    this.#blocks.pop();
  }

  /** An exception may come from anywhere, so the worst is assumed. */
  #thrown(): Reach {
    return { distance: this.longest, stretch: MAX_STRETCH };
  }

  #moveTo({ distance, stretch }: Reach): void {
    this.#distance = distance;
    this.#stretch = stretch;
  }

  #block(label: number): Block {
    const block = this.#blocks[this.#blocks.length - 1 - label];
    if (!block) throw malformed("a branch leads out of its function");
    return block;
  }
}

function arrive(block: Block, distance: number, stretch: number): void {
  if (distance === -Infinity) return;
  if (block.head) {
    block.head.cost = Math.min(MAX_STRETCH, Math.max(1, block.head.cost, distance - block.entry.distance));
  } else {
    block.distance = Math.max(block.distance, distance);
    block.stretch = Math.max(block.stretch, stretch);
  }
}
