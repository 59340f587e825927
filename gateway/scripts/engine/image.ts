/**
 * The state of a machine between calls, as plain data that restores into any machine, on any thread. A script changes
 * little of what the prelude has built, so an image holds only how the machine differs from that base, and only the
 * parts that the machine has written are ever compared or put back.
 */
import { CARD_BYTES, OVERHANG_BYTES } from "../../sandbox/wasm/cards.ts";
import type { SavedGlobals } from "../../sandbox/wasm/enclosure.ts";
import { heapEnd, type Layout } from "./layout.ts";
import type { Machine } from "./machine.ts";

/** From this length, a bulk copy repays the view that it needs. */
const BULK_WORDS = 256;

/** Whole cards of a machine's memory. */
interface Region {
  start: number;
  end: number;
  words: Int32Array;
}

/** A machine once the prelude has run. */
export interface Base {
  layout: Layout;
  statics: Region;
  /** Up to where its free part begins. */
  heap: Region;
  /** The image of that same machine. */
  blank: Image;
}

export interface Image {
  /** Pairs of a word's address and its value. */
  changes: Int32Array;
  /** The heap beyond the base's. */
  growth: Uint8Array;
  globals: SavedGlobals;
}

/** Where an image's changes are gathered, before their number is known. */
let found = new Int32Array();

export function takeBase(machine: Machine, layout: Layout, freeHeapStart: number): Base {
  const toCard = (address: number): number => address - (address % CARD_BYTES);
  const copy = (start: number, end: number): Region => ({ start, end, words: machine.words.slice(start / 4, end / 4) });
  const statics = copy(0, toCard(layout.staticsEnd) + CARD_BYTES);
  const heap = copy(toCard(layout.heapStart - OVERHANG_BYTES), toCard(freeHeapStart));
  const growth = new Uint8Array(machine.bytes.subarray(heap.end, heapEnd(machine, layout)));
  return {
    layout,
    statics,
    heap,
    blank: { changes: new Int32Array(), growth, globals: machine.enclosure.saveGlobals() },
  };
}

export function imageBytes({ changes, growth }: Image): number {
  return changes.byteLength + growth.length;
}

export function growthBytes(machine: Machine, { layout, heap }: Base): number {
  return Math.max(0, heapEnd(machine, layout) - heap.end);
}

export function takeImage(machine: Machine, base: Base): Image {
  const mostWords = 2 * (base.statics.words.length + base.heap.words.length);
  if (found.length < mostWords) found = new Int32Array(mostWords);
  const changes = found.slice(0, findChanges(machine, base.heap, findChanges(machine, base.statics, 0)));
  const growth = new Uint8Array(machine.bytes.subarray(base.heap.end, base.heap.end + growthBytes(machine, base)));
  return { changes, growth, globals: machine.enclosure.saveGlobals() };
}

/** Leaves nothing of the heap that was there. It is quicker if the machine is known to hold exactly `held`. */
export function restoreImage(machine: Machine, base: Base, image: Image, held?: Image): void {
  const { layout, statics, heap } = base;
  const { changes, growth } = image;
  const newEnd = heap.end + growth.length;
  const fits = machine.bytes.length >= newEnd;
  // Grown through the allocator, because Emscripten's own views of the memory must follow.
  while (machine.bytes.length < newEnd) machine.allocate(Math.max(newEnd - heapEnd(machine, layout), 1));
  const { bytes, words, written } = machine;
  const dirtyEnd = Math.min(heapEnd(machine, layout), bytes.length);
  if (dirtyEnd > newEnd) bytes.fill(0, newEnd, dirtyEnd);
  if (held && fits) undo(machine, base, held);
  else for (const region of [statics, heap]) revert(machine, region);
  written.clear(heap.end);

  for (let at = 0; at < changes.length; at += 2) {
    const address = changes[at] as number;
    words[address >> 2] = changes[at + 1] as number;
    written.mark(address, 4);
  }
  bytes.set(growth, heap.end);
  machine.enclosure.restoreGlobals(image.globals);
}

/** Adds to `found` from `filledBefore`, and gives how far that is now filled. */
function findChanges(
  { words, written }: Machine,
  { start, end, words: original }: Region,
  filledBefore: number,
): number {
  const stretches = written.between(start, end);
  const [changes, first] = [found, start >> 2];
  let filled = filledBefore;
  for (let at = 0; at < stretches.length; at += 2) {
    const to = (stretches[at + 1] as number) >> 2;
    for (let index = (stretches[at] as number) >> 2; index < to; index++) {
      const word = words[index] as number;
      if (word === original[index - first]) continue;
      changes[filled++] = index << 2;
      changes[filled++] = word;
    }
  }
  return filled;
}

function revert({ words, written }: Machine, { start, end, words: original }: Region): void {
  const stretches = written.between(start, end);
  const first = start >> 2;
  for (let at = 0; at < stretches.length; at += 2) {
    const from = (stretches[at] as number) >> 2;
    const to = (stretches[at + 1] as number) >> 2;
    if (to - from >= BULK_WORDS) words.set(original.subarray(from - first, to - first), from);
    else for (let index = from; index < to; index++) words[index] = original[index - first] as number;
  }
}

function undo({ words }: Machine, { statics, heap }: Base, { changes }: Image): void {
  for (let at = 0; at < changes.length; at += 2) {
    const address = changes[at] as number;
    const region = address < statics.end ? statics : heap;
    words[address >> 2] = region.words[(address - region.start) >> 2] as number;
  }
}
