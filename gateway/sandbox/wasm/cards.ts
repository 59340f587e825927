/**
 * A card table records which parts of a memory have been written: it has one byte, or card, for each 64 bytes. The
 * table lies in that same memory and is itself covered by cards. So a guest that clears a card sets another.
 */

/** ../script/engine/machine.wat is written for this size. */
export const CARD_SHIFT = 6;
export const CARD_BYTES = 1 << CARD_SHIFT;

/** The cards cover this much from the memory's start. Higher addresses share them, which can only set too many. */
export const COVERED_BYTES = 16 * 2 ** 20;
export const CARD_COUNT = COVERED_BYTES / CARD_BYTES;
/** A bulk write that starts at the last card sets up to as many again, beyond it. */
export const TABLE_BYTES = 2 * CARD_COUNT + 2;

/** A store sets the card of its first byte only, and may reach this far into the next. */
export const OVERHANG_BYTES = 8;

/** Changes whenever `trackWrites` rewrites differently, since what it gives is cached. */
export const TRACKING_VERSION = 2;
