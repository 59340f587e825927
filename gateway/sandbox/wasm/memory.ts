import { PAGE_BYTES } from "./binary.ts";
import { CARD_COUNT, COMPONENT_CARDS, markCards, OVERHANG_BYTES } from "./cards.ts";

/** A copy of a memory that leaves out its zeros. */
export interface Image {
  sizeBytes: number;
  /** In order of offset. */
  runs: Run[];
  /** By card, what a reset puts back when that card is set. Each is made when it is first needed. */
  pieces: (Uint8Array | undefined)[];
}

interface Run {
  offset: number;
  bytes: Uint8Array;
}

const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(BLOCK_BYTES);

const { cardShift } = COMPONENT_CARDS;
const PIECE_BYTES = (1 << cardShift) + OVERHANG_BYTES;
const BLANK_PIECE = new Uint8Array(PIECE_BYTES);
/** In a larger memory, addresses share cards. */
const MAX_TRACKED_BYTES = CARD_COUNT << cardShift;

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
  const image = {
    sizeBytes: memory.length,
    runs,
    pieces: new Array(Math.min(memory.length >>> cardShift, CARD_COUNT)),
  };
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

function cutPiece({ runs }: Image, start: number): Uint8Array {
  const end = start + PIECE_BYTES;
  const overlapping = runs.filter(({ offset, bytes }) => offset < end && offset + bytes.length > start);
  if (overlapping.length === 0) return BLANK_PIECE;
  const piece = new Uint8Array(PIECE_BYTES);
  for (const { offset, bytes } of overlapping) {
    piece.set(bytes.subarray(Math.max(0, start - offset), end - offset), Math.max(0, offset - start));
  }
  return piece;
}

/** Puts back what the cards say was written, and clears them. They are read four at a time. */
function restoreWritten({ bytes, cards, cardWords }: Views, image: Image): void {
  const { pieces } = image;
  const count = bytes.length >>> cardShift;
  for (let group = 0, groups = count >>> 2; group < groups; group++) {
    if (cardWords[group] === 0) continue;
    for (let card = 4 * group; card < 4 * group + 4; card++) {
      if (cards[card] === 0) continue;
      const start = card << cardShift;
      if (card < pieces.length) pieces[card] ??= cutPiece(image, start);
      const piece = pieces[card] ?? BLANK_PIECE;
      bytes.set(card + 1 < count ? piece : piece.subarray(0, -OVERHANG_BYTES), start);
    }
    cardWords[group] = 0;
  }
}

/** A memory from the guest's address 0, and its cards if it has any. */
interface Views {
  bytes: Buffer;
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
    if (this.#known.bytes.length === 0) this.#known = this.#makeViews();
    return this.#known;
  }

  #makeViews(): Views {
    const { buffer } = this.#memory;
    const start = this.#start;
    const count = start > 0 ? CARD_COUNT : 0;
    return {
      bytes: Buffer.from(buffer, start),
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
