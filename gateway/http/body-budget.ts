/** What all requests share, and what some have been refused since the slow clients were last looked at. */
export class Room {
  readonly maxBodyBytes: number;
  /** Memory for large bodies, in either direction. */
  freeBytes: number;
  /** How many more bodies may go to a guest as they arrive. Each lets its sender hold a thread. */
  freeStreams: number;
  lacksBytes = false;
  lacksPlaces = false;

  constructor(maxBodyBytes: number, bufferedBytes: number, streams: number) {
    this.maxBodyBytes = maxBodyBytes;
    this.freeBytes = Math.max(bufferedBytes, 4 * maxBodyBytes);
    this.freeStreams = streams;
  }
}

/** One request's part of the room. */
export class Share {
  readonly room: Room;
  /** One of `max_concurrent_requests`. */
  hasPlace = false;
  #bytes = 0;
  #hasStream = false;
  #released = false;

  constructor(room: Room) {
    this.room = room;
  }

  get isInTheWay(): boolean {
    return (this.room.lacksBytes && this.#bytes > 0) || (this.room.lacksPlaces && this.hasPlace);
  }

  takeBytes(bytes: number): boolean {
    if (this.#released) return false;
    if (bytes > this.room.freeBytes) {
      this.room.lacksBytes = true;
      return false;
    }
    this.room.freeBytes -= bytes;
    this.#bytes += bytes;
    return true;
  }

  returnBytes(): void {
    this.room.freeBytes += this.#bytes;
    this.#bytes = 0;
  }

  takeStream(): boolean {
    if (this.#released || this.room.freeStreams === 0) return false;
    this.room.freeStreams--;
    this.#hasStream = true;
    return true;
  }

  returnStream(): void {
    if (this.#hasStream) this.room.freeStreams++;
    this.#hasStream = false;
  }

  /** Nothing can be taken after this. */
  release(): void {
    this.#released = true;
    this.returnBytes();
    this.returnStream();
  }
}
