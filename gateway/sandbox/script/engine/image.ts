/**
 * The state of a machine between calls, as plain data that restores into any machine, on any thread. A script changes
 * little of what the prelude has built, so an image holds only how the machine differs from that base, and only the
 * parts that the machine has written are ever compared or put back.
 */
import { OVERHANG_BYTES } from "../../wasm/cards.ts";
import type { SavedGlobals } from "../../wasm/sandbox.ts";
import { PIECE_WORDS, type Region } from "./comparer.ts";
import { heapEnd, type Layout } from "./layout.ts";
import { type Machine, MIN_MEMORY_BYTES } from "./machine.ts";
import { CARD_BYTES, type Span, TABLE_SPAN } from "./written.ts";

/** A machine once the prelude has run. */
export interface Base {
  layout: Layout;
  /** Its static data and its heap. */
  regions: Region[];
  /** Where the free part of its heap begins. */
  end: number;
  /** The image of that same machine. */
  blank: Image;
}

export interface Image {
  /** The pieces that differ from the base's, each after its address. */
  changes: Int32Array;
  /** The heap beyond the base's. */
  growth: Uint8Array;
  globals: SavedGlobals;
}

export function takeBase(machine: Machine, layout: Layout, freeHeapStart: number): Base {
  const toCard = (address: number): number => address - (address % CARD_BYTES);
  const copy = (start: number, end: number): Uint8Array => new Uint8Array(machine.bytes.subarray(start, end));
  const region = (start: number, end: number): Region => ({ start, end, bytes: copy(start, end) });
  const end = toCard(freeHeapStart);
  const statics = region(0, toCard(layout.staticsEnd) + CARD_BYTES);
  const heap = region(toCard(layout.heapStart - OVERHANG_BYTES), end);
  const growth = copy(end, heapEnd(machine, layout));
  const blank = { changes: new Int32Array(), growth, globals: machine.sandbox.saveGlobals() };
  return { layout, regions: [statics, heap], end, blank };
}

export function imageBytes({ changes, growth }: Image): number {
  return changes.byteLength + growth.length;
}

export function growthBytes(machine: Machine, { layout, end }: Base): number {
  return Math.max(0, heapEnd(machine, layout) - end);
}

export type Allocate = (bytes: number) => ArrayBuffer;

/** Its changes and its growth lie in one buffer. */
export function takeImage(machine: Machine, base: Base, allocate: Allocate = (size) => new ArrayBuffer(size)): Image {
  const { bytes, written } = machine;
  if (!written.isKnown) written.markAllOf(base.regions);
  const found = machine.comparer(base.regions).findChanges();
  const grown = bytes.subarray(base.end, base.end + growthBytes(machine, base));
  const buffer = allocate(found.byteLength + grown.length);
  const changes = new Int32Array(buffer, 0, found.length);
  const growth = new Uint8Array(buffer, found.byteLength, grown.length);
  changes.set(found);
  growth.set(grown);
  return { changes, growth, globals: machine.sandbox.saveGlobals() };
}

/** Leaves nothing of the heap that was there. */
export function restoreImage(machine: Machine, { layout, regions, end }: Base, image: Image): void {
  const { changes, growth } = image;
  const newEnd = end + growth.length;
  // Grown through the allocator, because Emscripten's own views of the memory must follow.
  while (machine.bytes.length < newEnd) machine.allocate(Math.max(newEnd - heapEnd(machine, layout), 1));
  const { bytes, words, written } = machine;
  const dirtyEnd = Math.min(heapEnd(machine, layout), bytes.length);
  if (dirtyEnd > newEnd) bytes.fill(0, newEnd, dirtyEnd);
  if (written.isKnown) machine.comparer(regions).revert();
  else for (const region of regions) bytes.set(region.bytes, region.start);
  written.clear(regions);

  for (let at = 0; at < changes.length; ) {
    const address = changes[at++] as number;
    for (let word = 0; word < PIECE_WORDS; word++) words[(address >> 2) + word] = changes[at++] as number;
    written.mark(address, 4 * PIECE_WORDS);
  }
  bytes.set(growth, end);
  written.markAllOf([{ start: end, end: Math.min(newEnd + CARD_BYTES, MIN_MEMORY_BYTES) }]);
  machine.sandbox.restoreGlobals(image.globals);
}

/** Whether `scrub` would leave nothing. In a memory that has grown, addresses share cards. */
export function canScrub({ bytes, written }: Machine): boolean {
  return bytes.length === MIN_MEMORY_BYTES && written.isComplete;
}

/**
 * Zeroes all that was written outside the base's regions, which is the stack and the rest of the heap. After this and
 * `restoreImage`, no byte depends on what the machine ran before, even if that had broken out of QuickJS.
 */
export function scrub({ bytes, written }: Machine, { regions }: Base): void {
  const [statics, heap] = regions as [Region, Region];
  const outside: Span[] = [
    { start: statics.end, end: TABLE_SPAN.start + CARD_BYTES },
    { start: TABLE_SPAN.end, end: heap.start },
    { start: heap.end, end: bytes.length },
  ];
  for (const span of outside) {
    const dirty = written.take(span);
    if (dirty) bytes.fill(0, dirty.start, dirty.end);
  }
  // The stack's last card can reach into the heap's first.
  written.mark(heap.start, 1);
}
