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

/** Whole cards of a machine's memory. */
export interface Span {
  start: number;
  end: number;
}

/** What the cards that cover the table stand for. A store just before the table can reach into it. */
export const TABLE_SPAN: Span = {
  start: CARD_TABLE.start - CARD_BYTES,
  end: Math.ceil(CARD_TABLE.end / CARD_BYTES) * CARD_BYTES,
};
const TABLE_CARDS = { start: TABLE_SPAN.start / CARD_BYTES, end: TABLE_SPAN.end / CARD_BYTES };

/** Which parts of a machine's memory have been written. Its wasm keeps the record, and the host adds its own writes. */
export class WrittenMemory {
  readonly #memory: WebAssembly.Memory;
  readonly #isTracked: boolean;
  #cards: Buffer = Buffer.alloc(0);
  #tableCards = this.#cards;
  #isUnknown = true;
  /** Undefined until the first `clear`, before which only QuickJS's own start-up has run. */
  #hasLostTrack: boolean | undefined;

  /** Unless the wasm `isTracked`, everything always counts as written. */
  constructor(memory: WebAssembly.Memory, isTracked: boolean) {
    this.#memory = memory;
    this.#isTracked = isTracked;
  }

  /** Whether every write that a script has ever made here has set a card, and no card was tampered with. */
  get isComplete(): boolean {
    return !this.#hasLostTrack && this.isKnown;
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

  markAllOf(regions: Span[]): void {
    this.#refreshViews();
    for (const { start, end } of regions) this.#cards.fill(1, start >>> CARD_SHIFT, end >>> CARD_SHIFT);
  }

  /** Forgets the writes to `regions`, which have been put back. */
  clear(regions: Span[]): void {
    const isKnown = this.isKnown;
    this.#hasLostTrack = this.#hasLostTrack !== undefined && (this.#hasLostTrack || !isKnown);
    this.#refreshViews();
    if (!isKnown) this.#tableCards.fill(0);
    for (const { start, end } of regions) this.#cards.fill(0, start >>> CARD_SHIFT, end >>> CARD_SHIFT);
    this.#isUnknown = !this.#isTracked;
  }

  /** Whether the cards can be trusted for what was written since `clear`. */
  get isKnown(): boolean {
    return !this.#isUnknown && !this.#isTableHit();
  }

  /** From the first byte to the last of what was written within `span`, which is then forgotten. */
  take({ start, end }: Span): Span | undefined {
    this.#refreshViews();
    const cards = this.#cards.subarray(start >>> CARD_SHIFT, end >>> CARD_SHIFT);
    const first = cards.indexOf(1);
    if (first < 0) return undefined;
    const last = cards.lastIndexOf(1);
    cards.fill(0, first, last + 1);
    return { start: start + first * CARD_BYTES, end: Math.min(end, start + (last + 1) * CARD_BYTES + OVERHANG_BYTES) };
  }

  #isTableHit(): boolean {
    this.#refreshViews();
    return this.#tableCards.includes(1);
  }

  /** Growth empties every view of a memory. */
  #refreshViews(): void {
    if (this.#cards.length > 0) return;
    this.#cards = Buffer.from(this.#memory.buffer, CARD_TABLE.start, CARD_COUNT);
    this.#tableCards = this.#cards.subarray(TABLE_CARDS.start, TABLE_CARDS.end);
  }
}
