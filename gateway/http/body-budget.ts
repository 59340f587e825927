/** What all requests share, and what some have been refused since the slow clients were last looked at. */
export class BodyBudget {
  readonly maxBodyBytes: number;
  /** Memory for large bodies, in either direction. */
  freeBytes: number;
  /** How many more bodies may go to a guest as they arrive. Each lets its sender hold a thread. */
  freeStreams: number;
  isShortOfBytes = false;
  isShortOfSlots = false;

  constructor(maxBodyBytes: number, bufferedBytes: number, streams: number) {
    this.maxBodyBytes = maxBodyBytes;
    this.freeBytes = Math.max(bufferedBytes, 4 * maxBodyBytes);
    this.freeStreams = streams;
  }
}

/** One request's part of the room. */
export class Reservation {
  readonly budget: BodyBudget;
  /** One of `max_concurrent_requests`. */
  hasSlot = false;
  #bytes = 0;
  #hasStream = false;
  #released = false;

  constructor(budget: BodyBudget) {
    this.budget = budget;
  }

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
