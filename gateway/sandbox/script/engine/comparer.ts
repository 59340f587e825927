/**
 * Finds how a machine's memory differs from the base, or reverts it to the base. It is written in wasm, since it runs five
 * times for a script that makes two calls, and JavaScript takes several times as long. It is two modules because Node 20
 * allows each only one memory.
 */
import { PAGE_BYTES } from "../../wasm/binary.ts";
import baseModule from "./base.wat.js";
import machineModule from "./machine.wat.js";
import { CARD_TABLE, type Span } from "./written.ts";

export interface Region extends Span {
  bytes: Uint8Array;
}

/** Memory is compared in pieces of this many words. A change is a piece's address, followed by its words. */
export const PIECE_WORDS = 4;

/** Where changes are collected. A machine has its stack there, so the base's memory does not use it. */
const NOTES = CARD_TABLE.start;

type Walk = (start: number, end: number) => void;

interface BaseSide {
  words: Int32Array;
  exports: WebAssembly.Exports & { notes: WebAssembly.Global };
}

/** One for each thread. No guest can reach it. */
const baseSides = new WeakMap<Region[], BaseSide>();

function openBase(regions: Region[]): BaseSide {
  const memory = new WebAssembly.Memory({ initial: Math.ceil((regions.at(-1) as Region).end / PAGE_BYTES) + 1 });
  for (const { start, bytes } of regions) new Uint8Array(memory.buffer).set(bytes, start);
  const { exports } = new WebAssembly.Instance(baseModule, { base: { memory } });
  const side = { words: new Int32Array(memory.buffer), exports } as BaseSide;
  baseSides.set(regions, side);
  return side;
}

/** Looks only at the cards that are set. */
export class Comparer {
  readonly #regions: Region[];
  readonly #base: BaseSide;
  readonly #walks: Record<"compare" | "revert", Walk>;

  constructor(memory: WebAssembly.Memory, regions: Region[]) {
    this.#regions = regions;
    this.#base = baseSides.get(regions) ?? openBase(regions);
    const imports = { base: this.#base.exports, machine: { memory, cardTable: CARD_TABLE.start } };
    this.#walks = new WebAssembly.Instance(machineModule, imports).exports as Record<"compare" | "revert", Walk>;
  }

  /** The result holds until the next call, on any machine of this thread. */
  findChanges(): Int32Array {
    const { words, exports } = this.#base;
    exports.notes.value = NOTES;
    for (const { start, end } of this.#regions) this.#walks.compare(start, end);
    return words.subarray(NOTES / 4, exports.notes.value / 4);
  }

  /** Also zeroes the piece after a region, if its last card is set. */
  revert(): void {
    for (const { start, end } of this.#regions) this.#walks.revert(start, end);
  }
}
