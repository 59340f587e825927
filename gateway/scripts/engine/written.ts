import { CARD_BYTES, CARD_COUNT, CARD_SHIFT, OVERHANG_BYTES, TABLE_BYTES } from "../../sandbox/wasm/cards.ts";

/** The card table lies in the part of QuickJS's stack that it may not use. */
export const CARD_TABLE = { start: 2 ** 20, end: 2 ** 20 + TABLE_BYTES };

/** Which parts of a machine's memory have been written. Its wasm keeps the record, and the host adds its own writes. */
export class Written {
  readonly #memory: WebAssembly.Memory;
  readonly #isTracked: boolean;
  #cards: Uint8Array = new Uint8Array();
  /** Eight cards at a time, since nearly all are clear. Cards that are 0 or 1 make a zero only if all are 0. */
  #octets: Float64Array = new Float64Array();
  #isUnknown = true;

  /** Unless the wasm `isTracked`, everything always counts as written. */
  constructor(memory: WebAssembly.Memory, isTracked: boolean) {
    this.#memory = memory;
    this.#isTracked = isTracked;
  }

  /** To be called after the write. */
  mark(address: number, length: number): void {
    this.#refreshViews();
    const cards = this.#cards;
    const last = (address + length - 1) >>> CARD_SHIFT;
    for (let card = address >>> CARD_SHIFT; card <= last; card++) cards[card & (CARD_COUNT - 1)] = 1;
  }

  /** Anything may have been written. */
  markAll(): void {
    this.#isUnknown = true;
  }

  /** Forgets the writes below `end`, which lies above the table. */
  clear(end: number): void {
    this.#refreshViews();
    this.#cards.fill(0, 0, end >>> CARD_SHIFT);
    this.#isUnknown = !this.#isTracked;
  }

  /** Pairs of a start and an end, which together hold every write from `start` up to `end`. Those are edges of cards. */
  between(start: number, end: number): number[] {
    this.#refreshViews();
    if (this.#isUnknown || this.#wasOverwritten(end)) return [start, end];
    const cards = this.#cards;
    const endCard = end >>> CARD_SHIFT;
    const stretches: number[] = [];
    for (let card = this.#nextSet(start >>> CARD_SHIFT, endCard); card < endCard; card = this.#nextSet(card, endCard)) {
      const first = card;
      while (card < endCard && cards[card] !== 0) card++;
      stretches.push(first << CARD_SHIFT, Math.min((card << CARD_SHIFT) + OVERHANG_BYTES, end));
    }
    return stretches;
  }

  /** Whether something was written over the cards of the memory below `end`, or over those that would tell. */
  #wasOverwritten(end: number): boolean {
    const endCard = Math.ceil((CARD_TABLE.start + Math.max(end, CARD_TABLE.end) / CARD_BYTES) / CARD_BYTES);
    return this.#nextSet((CARD_TABLE.start - OVERHANG_BYTES) >>> CARD_SHIFT, endCard) < endCard;
  }

  /** The first card from `from` that is set. If none before `endCard` is, the result is not less than that. */
  #nextSet(from: number, endCard: number): number {
    const cards = this.#cards;
    const octets = this.#octets;
    let card = from;
    while (card < endCard && cards[card] === 0) {
      card++;
      if ((card & 7) === 0) while (card < endCard && octets[card >> 3] === 0) card += 8;
    }
    return card;
  }

  /** Growth empties every view of a memory. */
  #refreshViews(): void {
    if (this.#cards.length > 0) return;
    this.#cards = new Uint8Array(this.#memory.buffer, CARD_TABLE.start, CARD_COUNT);
    this.#octets = new Float64Array(this.#memory.buffer, CARD_TABLE.start, CARD_COUNT / 8);
  }
}
