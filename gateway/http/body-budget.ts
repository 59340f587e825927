/**
 * The memory and streams that all requests' bodies share. It also records shortages, so that the next check of clients'
 * pace can cut off the slow clients that cause them.
 */
export class BodyBudget {
  readonly maxBodyBytes: number;
  /** Memory for large bodies, in either direction. */
  freeBytes: number;
  /** How many more bodies may be streamed to guests. Each one lets its sender occupy a thread. */
  freeStreams: number;
  /** Whether a request was refused memory, or had to wait for a slot, since the last check. */
  isShortOfBytes = false;
  isShortOfSlots = false;

  constructor(maxBodyBytes: number, bufferedBytes: number, streams: number) {
    this.maxBodyBytes = maxBodyBytes;
    this.freeBytes = Math.max(bufferedBytes, 4 * maxBodyBytes);
    this.freeStreams = streams;
  }
}

/** What one request holds of the `BodyBudget`, and whether it holds a concurrency slot. */
export class Reservation {
  readonly budget: BodyBudget;
  /** Whether it counts against `max_concurrent_requests`. */
  hasSlot = false;
  #bytes = 0;
  #hasStream = false;
  #released = false;

  constructor(budget: BodyBudget) {
    this.budget = budget;
  }

  /** Whether it holds something that other requests are short of. */
  get blocksOthers(): boolean {
    return (this.budget.isShortOfBytes && this.#bytes > 0) || (this.budget.isShortOfSlots && this.hasSlot);
  }

  takeBytes(bytes: number): boolean {
    if (this.#released) return false;
    if (bytes > this.budget.freeBytes) {
      this.budget.isShortOfBytes = true;
      return false;
    }
    this.budget.freeBytes -= bytes;
    this.#bytes += bytes;
    return true;
  }

  returnBytes(): void {
    this.budget.freeBytes += this.#bytes;
    this.#bytes = 0;
  }

  takeStream(): boolean {
    if (this.#released || this.budget.freeStreams === 0) return false;
    this.budget.freeStreams--;
    this.#hasStream = true;
    return true;
  }

  returnStream(): void {
    if (this.#hasStream) this.budget.freeStreams++;
    this.#hasStream = false;
  }

  /** Nothing can be taken after this. */
  release(): void {
    this.#released = true;
    this.returnBytes();
    this.returnStream();
  }
}
