import { PAGE_BYTES } from "./binary.ts";

/** A copy of a memory that leaves out its zeros. */
export interface Image {
  sizeBytes: number;
  /** In order of offset. */
  runs: Run[];
}

interface Run {
  offset: number;
  bytes: Uint8Array;
}

const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(BLOCK_BYTES);

const latestImages = new WeakMap<object, Image>();

/** Images with the same `family` share the runs that they have in common, which is nearly always all of them. */
export function takeImage(memory: Buffer, family: object): Image {
  const known = new Map(latestImages.get(family)?.runs.map((run) => [run.offset, run]));
  const isZero = (offset: number): boolean => ZEROS.compare(memory, offset, offset + BLOCK_BYTES) === 0;
  const runs: Run[] = [];
  for (let end = 0; end < memory.length; end += BLOCK_BYTES) {
    const offset = end;
    while (end < memory.length && !isZero(end)) end += BLOCK_BYTES;
    if (end === offset) continue;
    const bytes = memory.subarray(offset, end);
    const earlier = known.get(offset);
    runs.push(earlier && bytes.equals(earlier.bytes) ? earlier : { offset, bytes: new Uint8Array(bytes) });
  }
  const image = { sizeBytes: memory.length, runs };
  latestImages.set(family, image);
  return image;
}

/** Whatever lies past the end of the image is zeroed. */
export function restoreImage(memory: Buffer, { runs }: Image): void {
  let restored = 0;
  for (const { offset, bytes } of runs) {
    clear(memory, restored, offset);
    memory.set(bytes, offset);
    restored = offset + bytes.length;
  }
  clear(memory, restored, memory.length);
}

function clear(memory: Buffer, start: number, end: number): void {
  Uint8Array.prototype.fill.call(memory, 0, start, end);
}

/** Past this much growth, a new instance is cheaper to have than this one is to clean and keep. */
const MAX_KEPT_GROWTH_BYTES = 16 * 2 ** 20;
/** A limit on zeroing spare pages that go unused, summed over resets. This much takes as long as making an instance. */
const MAX_WASTED_BYTES = 256 * 2 ** 20;

/**
 * A guest's linear memory. Wasm memories cannot shrink, so a reset keeps the grown pages as spares: zeroed, left out of
 * the size that the guest is told, and handed back when it grows again.
 */
export class GuestMemory {
  readonly #memory: WebAssembly.Memory;
  /** The module that first had this memory. Its instances start alike, so they can share an image. */
  readonly #module: WebAssembly.Module;
  #view: Buffer;
  #spareBytes = 0;
  #wastedBytes = 0;
  #image: Image | undefined;

  constructor(memory: WebAssembly.Memory, module: WebAssembly.Module) {
    this.#memory = memory;
    this.#module = module;
    this.#view = Buffer.from(memory.buffer);
  }

  /** Growth, whether by the guest or by the host, empties every view of the memory. */
  get #bytes(): Buffer {
    if (this.#view.length === 0) this.#view = Buffer.from(this.#memory.buffer);
    return this.#view;
  }

  get allocatedBytes(): number {
    return this.#bytes.length;
  }

  /** The size as the guest knows it. */
  get pages(): number {
    return (this.allocatedBytes - this.#spareBytes) / PAGE_BYTES;
  }

  /** Behaves as `memory.grow` does. */
  grow(pages: number): number {
    const before = this.pages;
    const missingBytes = pages * PAGE_BYTES - this.#spareBytes;
    try {
      if (missingBytes > 0) this.#memory.grow(missingBytes / PAGE_BYTES);
    } catch (error) {
      if (error instanceof RangeError) return -1;
      throw error;
    }
    this.#spareBytes = Math.max(0, -missingBytes);
    return before;
  }

  snapshot(): void {
    this.#image = takeImage(this.#bytes.subarray(0, this.pages * PAGE_BYTES), this.#module);
  }

  /** False if the memory is not worth keeping. */
  reset(): boolean {
    if (!this.#image) return false;
    const grownBytes = this.allocatedBytes - this.#image.sizeBytes;
    this.#wastedBytes = this.#spareBytes === 0 ? 0 : this.#wastedBytes + this.#spareBytes;
    if (grownBytes > MAX_KEPT_GROWTH_BYTES || this.#wastedBytes > MAX_WASTED_BYTES) return false;
    // Spare pages are cleaned even if the guest never asked for them, as nothing stops it from writing there.
    restoreImage(this.#bytes, this.#image);
    this.#spareBytes = grownBytes;
    return true;
  }
}
