/**
 * The state of a machine between calls, as plain data that restores into any machine, on any thread. Memory is laid
 * out as static data, the stack, then the heap; between calls the stack holds nothing.
 */
import type { Enclosure, SavedGlobals } from "../../sandbox/wasm/enclosure.ts";
import type { Machine } from "./machine.ts";

const STACK_BYTES = 5 * 2 ** 20;

export interface Layout {
  /** Also the top of the stack. */
  heapStart: number;
  /** The static word in which `sbrk` keeps the end of the heap. */
  heapEndAddress: number;
}

export interface Image {
  statics: Uint8Array;
  heap: Uint8Array;
  globals: SavedGlobals;
}

/** Before any code has run, the stack pointer and the end of the heap are both at the heap's start. */
export function findLayout(memory: WebAssembly.Memory, enclosure: Enclosure): Layout {
  const heapStart = Number(enclosure.saveGlobals()[0]);
  return { heapStart, heapEndAddress: new Uint32Array(memory.buffer).indexOf(heapStart) * 4 };
}

/** The layout is inferred, and a wrong one would leak state between requests. So this tries it on a spare machine. */
export function verifyLayout(machine: Machine, layout: Layout): void {
  const probeBytes = 2 ** 20;
  const staticsEnd = layout.heapStart - STACK_BYTES;
  const isStatic = layout.heapEndAddress > 0 && layout.heapEndAddress < staticsEnd;
  const probeEnd = machine.allocate(probeBytes) + probeBytes;
  const slackBytes = isStatic ? heapEnd(machine, layout) - probeEnd : -1;
  const unusedStack = machine.bytes.subarray(staticsEnd, staticsEnd + probeBytes);
  if (slackBytes < 0 || slackBytes > probeBytes || !unusedStack.equals(Buffer.alloc(probeBytes))) {
    throw new Error("This build of QuickJS lays out its memory in an unknown way");
  }
}

function heapEnd(machine: Machine, { heapEndAddress }: Layout): number {
  return machine.bytes.readUInt32LE(heapEndAddress);
}

export function heapBytes(machine: Machine, layout: Layout): number {
  return heapEnd(machine, layout) - layout.heapStart;
}

export function takeImage(machine: Machine, layout: Layout): Image {
  const { bytes } = machine;
  return {
    statics: new Uint8Array(bytes.subarray(0, layout.heapStart - STACK_BYTES)),
    heap: new Uint8Array(bytes.subarray(layout.heapStart, heapEnd(machine, layout))),
    globals: machine.enclosure.saveGlobals(),
  };
}

/** Leaves nothing of the heap that was there. */
export function restoreImage(machine: Machine, layout: Layout, image: Image): void {
  const newEnd = layout.heapStart + image.heap.length;
  // Grown through the allocator, because Emscripten's own views of the memory must follow.
  while (machine.bytes.length < newEnd) machine.allocate(Math.max(newEnd - heapEnd(machine, layout), 1));
  const { bytes } = machine;
  const dirtyEnd = Math.min(heapEnd(machine, layout), bytes.length);
  if (dirtyEnd > newEnd) bytes.fill(0, newEnd, dirtyEnd);
  bytes.set(image.statics);
  bytes.set(image.heap, layout.heapStart);
  machine.enclosure.restoreGlobals(image.globals);
}
