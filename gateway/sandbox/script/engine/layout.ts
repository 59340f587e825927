/** QuickJS's memory is laid out as static data, the stack, then the heap. Between calls the stack holds nothing. */
import type { WasmSandbox } from "../../wasm/sandbox.ts";
import type { Machine } from "./machine.ts";
import { CARD_TABLE } from "./written.ts";

const STACK_BYTES = 5 * 2 ** 20;
/** What QuickJS may use of that: about 5,000 nested calls, and well within a thread's native stack. */
export const MAX_STACK_BYTES = 2 ** 20;

export interface Layout {
  staticsEnd: number;
  /** Also the top of the stack. */
  heapStart: number;
  /** The static word in which `sbrk` keeps the end of the heap. */
  heapEndAddress: number;
}

/** Before any code has run, the stack pointer and the end of the heap are both at the heap's start. */
export function findLayout(memory: WebAssembly.Memory, sandbox: WasmSandbox): Layout {
  const heapStart = Number(sandbox.saveGlobals()[0]);
  const heapEndAddress = new Uint32Array(memory.buffer).indexOf(heapStart) * 4;
  return { staticsEnd: heapStart - STACK_BYTES, heapStart, heapEndAddress };
}

/** The layout is inferred, and a wrong one would leak state between requests. So this tries it on a spare machine. */
export function verifyLayout(machine: Machine, layout: Layout): void {
  const probeBytes = 2 ** 20;
  const { staticsEnd, heapEndAddress } = layout;
  const isStatic = heapEndAddress > 0 && heapEndAddress < staticsEnd;
  const probeEnd = machine.allocate(probeBytes) + probeBytes;
  const slackBytes = isStatic ? heapEnd(machine, layout) - probeEnd : -1;
  const isStackUnused = machine.bytes
    .subarray(staticsEnd, CARD_TABLE.start)
    .equals(Buffer.alloc(CARD_TABLE.start - staticsEnd));
  const hasRoomForCards = CARD_TABLE.end < layout.heapStart - MAX_STACK_BYTES;
  if (slackBytes < 0 || slackBytes > probeBytes || !isStackUnused || !hasRoomForCards) {
    throw new Error("This build of QuickJS lays out its memory in an unknown way");
  }
}

export function heapEnd(machine: Machine, { heapEndAddress }: Layout): number {
  return machine.bytes.readUInt32LE(heapEndAddress);
}
