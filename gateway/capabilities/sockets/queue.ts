import type { Publication } from "./channels.ts";

/** The most bytes that may wait in one space. */
const MAX_BYTES = 64 * 2 ** 20;
/** What a publication that waits costs beyond its message. */
const ENTRY_BYTES = 4096;

export interface Waiting {
  publication: Publication;
  /** Takes the time that its delivery took. */
  done(spentMs: number | Promise<number>): void;
}

/** Publications that wait. Each space's keep their order, and spaces take turns, so one that floods delays no other. */
export class PublicationQueue {
  /** By space, in the order of their turns. */
  readonly #queues = new Map<string, { entries: Waiting[]; bytes: number }>();

  get isEmpty(): boolean {
    return this.#queues.size === 0;
  }

  /** Resolves with what `done` is given. Undefined if its space has no room. */
  add(publication: Publication): Promise<number> | undefined {
    const queue = this.#queues.get(publication.space) ?? { entries: [], bytes: 0 };
    if (queue.bytes > MAX_BYTES) return undefined;
    this.#queues.set(publication.space, queue);
    queue.bytes += ENTRY_BYTES + publication.bytes.length;
    return new Promise((done) => queue.entries.push({ publication, done }));
  }

  take(): Waiting | undefined {
    const [first] = this.#queues;
    if (!first) return undefined;
    const [space, queue] = first;
    const entry = queue.entries.shift() as Waiting;
    queue.bytes -= ENTRY_BYTES + entry.publication.bytes.length;
    this.#queues.delete(space);
    if (queue.entries.length > 0) this.#queues.set(space, queue);
    return entry;
  }
}
