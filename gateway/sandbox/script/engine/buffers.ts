/**
 * The buffers of parked jobs' images, which a thread uses again and again. V8 counts each new buffer towards a full
 * collection, and a busy thread would have five of those a second.
 */
const STEP_BYTES = 2048;
const MAX_SPARE_BYTES = 8 * 2 ** 20;

const spares = new Map<number, ArrayBuffer[]>();
let spareBytes = 0;

/** It may be longer than asked, and holds what its last user left. */
export function borrowBuffer(bytes: number): ArrayBuffer {
  const size = Math.ceil(bytes / STEP_BYTES) * STEP_BYTES;
  const spare = spares.get(size)?.pop();
  if (spare) spareBytes -= size;
  return spare ?? new ArrayBuffer(size);
}

export function returnBuffer(buffer: ArrayBuffer): void {
  const size = buffer.byteLength;
  if (spareBytes + size > MAX_SPARE_BYTES) {
    // These may all be of sizes that no script needs any longer.
    spares.clear();
    spareBytes = 0;
    return;
  }
  if (!spares.has(size)) spares.set(size, []);
  spares.get(size)?.push(buffer);
  spareBytes += size;
}
