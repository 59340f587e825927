/**
 * A card table records which parts of a memory have been written: it has one byte, or card, for each stretch of the
 * memory. It lies in that same memory, since Node 20 allows a module only one.
 */
import { PAGE_BYTES } from "./binary.ts";

export const CARD_COUNT = 2 ** 18;
/** A bulk write that starts at the last card sets up to as many again, beyond it. */
export const TABLE_BYTES = 2 * CARD_COUNT + 2;

/** A store sets the card of its first byte only, and may reach this far into the next. */
export const OVERHANG_BYTES = 16;

/** Changes whenever `trackWrites` rewrites differently, since what it gives is cached. */
export const TRACKING_VERSION = 3;

export interface CardLayout {
  tableAddress: number;
  /** A card stands for two to the power of this many bytes. Addresses beyond the last card's share the first ones. */
  cardShift: number;
  /** How far up all of the guest's addresses are moved. */
  guestStart: number;
}

/** A component's table lies below its own address 0, where none of its instructions can reach. */
export const COMPONENT_CARDS: CardLayout = {
  tableAddress: 0,
  cardShift: 8,
  guestStart: Math.ceil(TABLE_BYTES / PAGE_BYTES) * PAGE_BYTES,
};

/** Sets the cards of a write that the host made. */
export function markCards(cards: Uint8Array, cardShift: number, address: number, length: number): void {
  const count = ((address & ((1 << cardShift) - 1)) + length - 1) >> cardShift;
  for (let card = 0; card <= count; card++) cards[((address >>> cardShift) + card) & (CARD_COUNT - 1)] = 1;
}
