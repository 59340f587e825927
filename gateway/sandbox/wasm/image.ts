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
