/**
 * QuickJS's hash tables have no secret seed. A sender can choose names that share a bucket, and parsing a megabyte of them
 * then takes many seconds. So the host counts the steps that the engine's lookups would take, before the engine does.
 */

/**
 * The lookup steps allowed for each character, which cost about what parsing does. Ordinary names take less than one.
 */
const MAX_STEPS_PER_CHAR = 8;
/**
 * Beyond those, JSON has a few milliseconds. Honest data has numbers as names that collide, such as offsets in a file, so
 * those have more. A form's fields are looked up several times, as they are converted and validated.
 */
const FREE_STEPS = { json: { any: 500_000, index: 10_000_000 }, form: { any: 100_000, index: 0 } };
/** A shorter text cannot take long. */
const MIN_CHARS = 6 * 1024;
/** The engine's constants: it hashes text as a number in one base, and an object's layout by multiplication. */
const TEXT_BASE = 263;
const LAYOUT_FACTOR = Math.imul(0x9e370001, 0x9e370001);
/** A name that is a whole number up to this is its own hash. */
const MAX_INDEX = 2 ** 31 - 1;
/** An object with no more of those is not worth a table. */
const FEW_INDEXES = 32;

export const NAMES_COLLIDE = "too many names collide in the engine's hash tables";

/**
 * The lengths of the chains in a hash table that grows as the engine's do. Its own chains go by the keys, which the sender
 * cannot steer, so that counting the steps does not take them. Entries count from 1, and 0 ends a chain.
 */
class Table {
  readonly #byTopBits: boolean;
  #size = 0;
  #heads: Int32Array;
  /** Of the engine's chains. */
  #lengths: Int32Array;
  /** For each entry: its key, its hash and the next of its chain. */
  #entries: Int32Array;

  constructor(buckets: number, byTopBits = false) {
    this.#heads = new Int32Array(buckets);
    this.#lengths = new Int32Array(buckets);
    this.#entries = new Int32Array(3 * (buckets + 1));
    this.#byTopBits = byTopBits;
  }

  /** Adds `key` if it is new, and gives the most steps that the engine takes to look for it. */
  lookUp(key: number, hash: number): number {
    const length = this.#lengths[this.#bucketOf(hash, this.#byTopBits)] as number;
    for (let at = this.#heads[this.#bucketOf(key, true)] as number; at > 0; at = this.#entries[3 * at + 2] as number) {
      if (this.#entries[3 * at] === key) return length - 1;
    }
    if (this.#size === this.#heads.length) this.#grow();
    const entry = ++this.#size;
    this.#entries[3 * entry] = key;
    this.#entries[3 * entry + 1] = hash;
    this.#link(entry);
    return length;
  }

  #grow(): void {
    const entries = this.#entries;
    this.#heads = new Int32Array(2 * this.#size);
    this.#lengths = new Int32Array(2 * this.#size);
    this.#entries = new Int32Array(3 * (2 * this.#size + 1));
    this.#entries.set(entries);
    for (let entry = 1; entry <= this.#size; entry++) this.#link(entry);
  }

  #link(entry: number): void {
    const own = this.#bucketOf(this.#entries[3 * entry] as number, true);
    this.#entries[3 * entry + 2] = this.#heads[own] as number;
    this.#heads[own] = entry;
    (this.#lengths[this.#bucketOf(this.#entries[3 * entry + 1] as number, this.#byTopBits)] as number)++;
  }

  #bucketOf(hash: number, byTopBits: boolean): number {
    const mask = this.#heads.length - 1;
    return byTopBits ? hash >>> Math.clz32(mask) : hash & mask;
  }
}

/** An object, from its first name that is an index. */
interface IndexedObject {
  count: number;
  layoutId: number;
  layoutHash: number;
  members?: Table;
}

/** Follows the names of one text through the engine's tables: of all names, of layouts, and of each object's members. */
export class Collisions {
  /** Keys are told apart by a hash that the sender cannot know. */
  readonly #seed = (Math.random() * 2 ** 32) | 1;
  readonly #names = new Table(512);
  #layouts: Table | undefined;
  /** By depth. */
  readonly #objects: (IndexedObject | undefined)[] = [];
  #stepsLeft: number;
  #indexStepsLeft: number;

  /** Undefined for a text that is too short to matter. */
  static in({ length }: string, format: keyof typeof FREE_STEPS): Collisions | undefined {
    const { any, index } = FREE_STEPS[format];
    return length < MIN_CHARS ? undefined : new Collisions(any + MAX_STEPS_PER_CHAR * length, index);
  }

  private constructor(maxSteps: number, indexSteps: number) {
    this.#stepsLeft = maxSteps;
    this.#indexStepsLeft = indexSteps;
  }

  get areTooMany(): boolean {
    return this.#stepsLeft + Math.min(0, this.#indexStepsLeft) < 0;
  }

  beginObject(depth: number): void {
    this.#objects[depth] = undefined;
  }

  /** The name is `text` from `start` to `end`. */
  addName(text: string, start: number, end: number, depth: number): void {
    let id = this.#seed;
    let hash = 0;
    let index = end === start || (end - start > 1 && text[start] === "0") ? -1 : 0;
    for (let at = start; at < end; at++) {
      const code = text.charCodeAt(at);
      id = this.#mix(id, code);
      hash = (Math.imul(hash, TEXT_BASE) + code) | 0;
      if (index >= 0) index = code >= 0x30 && code <= 0x39 ? index * 10 + code - 0x30 : -1;
    }
    const isIndex = index >= 0 && index <= MAX_INDEX;
    if (isIndex) this.#objects[depth] ??= { count: 0, layoutId: 0, layoutHash: 0 };
    else this.#stepsLeft -= this.#names.lookUp(id, hash);
    const object = this.#objects[depth];
    if (!object) return;

    // The engine numbers the other names in an order that is not known here.
    object.layoutHash = Math.imul(object.layoutHash + (isIndex ? index : id), LAYOUT_FACTOR);
    object.layoutId = this.#mix(object.layoutId, id);
    if (++object.count <= FEW_INDEXES) {
      this.#layouts ??= new Table(256, true);
      this.#stepsLeft -= this.#layouts.lookUp(object.layoutId, object.layoutHash);
    } else if (isIndex) {
      object.members ??= new Table(4 * FEW_INDEXES);
      this.#indexStepsLeft -= object.members.lookUp(id, index);
    }
  }

  #mix(id: number, value: number): number {
    return Math.imul(id ^ (id >>> 15) ^ value, this.#seed);
  }
}
