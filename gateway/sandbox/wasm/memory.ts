import { PAGE_BYTES } from "./binary.ts";
import { CARD_COUNT, COMPONENT_CARDS, markCards, OVERHANG_BYTES } from "./cards.ts";

/** A copy of a memory that leaves out its zeros. */
export interface Image {
  sizeBytes: number;
  /** In order of offset. */
  runs: Run[];
  /** The same bytes, as the words of each block that is not all zeros. */
  blocks: (Int32Array | undefined)[];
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
  const latest = latestImages.get(family);
  const isSame = latest?.sizeBytes === memory.length && latest.runs.length === runs.length;
  if (isSame && runs.every((run, index) => run === latest.runs[index])) return latest;
  const blocks = new Array<Int32Array | undefined>(memory.length / BLOCK_BYTES).fill(undefined);
  for (const { offset, bytes } of runs) {
    for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
      blocks[(offset + at) / BLOCK_BYTES] = new Int32Array(bytes.buffer, at, BLOCK_BYTES / 4);
    }
  }
  const image = { sizeBytes: memory.length, runs, blocks };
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

const { cardShift } = COMPONENT_CARDS;
const CARD_WORDS = 2 ** cardShift / 4;
const BLOCK_WORDS = BLOCK_BYTES / 4;
const NO_WORDS = new Int32Array(BLOCK_WORDS);
/** In a larger memory, addresses share cards. */
const MAX_TRACKED_BYTES = CARD_COUNT << cardShift;

/** `count` words from `start`, which lie within one block. */
function restoreWords(words: Int32Array, { blocks }: Image, start: number, count: number): void {
  const block = blocks[(start / BLOCK_WORDS) | 0] ?? NO_WORDS;
  for (let to = start, from = start % BLOCK_WORDS, end = start + count; to < end; to += 4, from += 4) {
    words[to] = block[from] as number;
    words[to + 1] = block[from + 1] as number;
    words[to + 2] = block[from + 2] as number;
    words[to + 3] = block[from + 3] as number;
  }
}

/** Puts back what the cards say was written, and clears them. They are read four at a time. */
function restoreWritten({ words, cards, cardWords }: Views, image: Image): void {
  const count = words.length / CARD_WORDS;
  for (let group = 0; group < count / 4; group++) {
    if (cardWords[group] === 0) continue;
    for (let card = 4 * group; card < 4 * group + 4; card++) {
      if (cards[card] === 0) continue;
      restoreWords(words, image, card * CARD_WORDS, CARD_WORDS);
      if (card + 1 < count) restoreWords(words, image, (card + 1) * CARD_WORDS, OVERHANG_BYTES / 4);
    }
    cardWords[group] = 0;
  }
}

/** A memory from the guest's address 0, and its cards if it has any. */
interface Views {
  bytes: Buffer;
  words: Int32Array;
  data: DataView;
  cards: Uint8Array;
  cardWords: Int32Array;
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
  /** Where the guest's address 0 lies. Its cards are below that. */
  readonly #start: number;
  #known: Views;
  #spareBytes = 0;
  #wastedBytes = 0;
  #image: Image | undefined;

  constructor(memory: WebAssembly.Memory, module: WebAssembly.Module, isTracked: boolean) {
    this.#memory = memory;
    this.#module = module;
    this.#start = isTracked ? COMPONENT_CARDS.guestStart : 0;
    this.#known = this.#makeViews();
  }

  /** By the guest's addresses, until it next runs. Whoever writes through either of these must `mark` that. */
  get bytes(): Buffer {
    return this.#views.bytes;
  }

  get data(): DataView {
    return this.#views.data;
  }

  mark(address: number, length: number): void {
    if (this.#start > 0) markCards(this.#views.cards, cardShift, address, length);
  }

  /** Growth, whether by the guest or by the host, empties every view of the memory. */
  get #views(): Views {
    if (this.#known.words.length === 0) this.#known = this.#makeViews();
    return this.#known;
  }

  #makeViews(): Views {
    const { buffer } = this.#memory;
    const start = this.#start;
    const count = start > 0 ? CARD_COUNT : 0;
    return {
      bytes: Buffer.from(buffer, start),
      words: new Int32Array(buffer, start),
      data: new DataView(buffer, start),
      cards: new Uint8Array(buffer, 0, count),
      cardWords: new Int32Array(buffer, 0, count / 4),
    };
  }

  get allocatedBytes(): number {
    return this.bytes.length;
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
    this.#image = takeImage(this.bytes.subarray(0, this.pages * PAGE_BYTES), this.#module);
  }

  /** False if the memory is not worth keeping. */
  reset(): boolean {
    if (!this.#image) return false;
    const grownBytes = this.allocatedBytes - this.#image.sizeBytes;
    const isTracked = this.#start > 0 && this.allocatedBytes <= MAX_TRACKED_BYTES;
    this.#wastedBytes = this.#spareBytes === 0 || isTracked ? 0 : this.#wastedBytes + this.#spareBytes;
    if (grownBytes > MAX_KEPT_GROWTH_BYTES || this.#wastedBytes > MAX_WASTED_BYTES) return false;
    // Spare pages are cleaned even if the guest never asked for them, as nothing stops it from writing there.
    if (isTracked) restoreWritten(this.#views, this.#image);
    else restoreImage(this.bytes, this.#image);
    this.#spareBytes = grownBytes;
    return true;
  }
}
