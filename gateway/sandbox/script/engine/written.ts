import { CARD_COUNT, type CardLayout, markCards, OVERHANG_BYTES, TABLE_BYTES } from "../../wasm/cards.ts";

/** machine.wat is written for this size. The cards then cover 16 MB. */
const CARD_SHIFT = 6;
export const CARD_BYTES = 1 << CARD_SHIFT;

/**
 * The card table lies in the part of QuickJS's stack that it may not use. It is itself covered by cards, so a guest that
 * clears a card sets another.
 */
export const CARD_TABLE = { start: 2 ** 20, end: 2 ** 20 + TABLE_BYTES };

export const SCRIPT_CARDS: CardLayout = { tableAddress: CARD_TABLE.start, cardShift: CARD_SHIFT, guestStart: 0 };

/** Which parts of a machine's memory have been written. Its wasm keeps the record, and the host adds its own writes. */
export class Written {
  readonly #memory: WebAssembly.Memory;
  readonly #isTracked: boolean;
  #cards: Buffer = Buffer.alloc(0);
  #isUnknown = true;

  /** Unless the wasm `isTracked`, everything always counts as written. */
  constructor(memory: WebAssembly.Memory, isTracked: boolean) {
    this.#memory = memory;
    this.#isTracked = isTracked;
  }

  /** To be called after the write. */
  mark(address: number, length: number): void {
    this.#refreshViews();
    markCards(this.#cards, CARD_SHIFT, address, length);
  }

  /** Anything may have been written. */
  markAll(): void {
    this.#isUnknown = true;
  }

  markBelow(end: number): void {
    this.#refreshViews();
    this.#cards.fill(1, 0, end >>> CARD_SHIFT);
  }

  /** Forgets the writes below `end`, which lies above the table. */
  clear(end: number): void {
    this.#refreshViews();
    this.#cards.fill(0, 0, end >>> CARD_SHIFT);
    this.#isUnknown = !this.#isTracked;
  }

  /** Whether the cards below `end` can be trusted. Not if a write hit them, or the cards that cover the table itself. */
  isKnown(end: number): boolean {
    if (this.#isUnknown) return false;
    this.#refreshViews();
    const endCard = Math.ceil((CARD_TABLE.start + Math.max(end, CARD_TABLE.end) / CARD_BYTES) / CARD_BYTES);
    return !this.#cards.subarray((CARD_TABLE.start - OVERHANG_BYTES) >>> CARD_SHIFT, endCard).includes(1);
  }

  /** Growth empties every view of a memory. */
  #refreshViews(): void {
    if (this.#cards.length > 0) return;
    this.#cards = Buffer.from(this.#memory.buffer, CARD_TABLE.start, CARD_COUNT);
  }
}
