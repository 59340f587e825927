/** The count behind a concurrency limit. Its cells can be shared, so that any thread takes a slot by the same count. */
export type Slots = Int32Array;

const FREE = 0;
const WAITING = 1;

export function createSlots(limit: number): Slots {
  return Int32Array.of(limit, 0);
}

/** A copy that other threads can be given. */
export function shareSlots(slots: Slots): Slots {
  const shared = new Int32Array(new SharedArrayBuffer(slots.byteLength));
  shared.set(slots);
  return shared;
}

export function freeSlots(slots: Slots): number {
  return Atomics.load(slots, FREE);
}

/** False if none is free. */
export function takeSlot(slots: Slots): boolean {
  for (let free = freeSlots(slots); free > 0; free = freeSlots(slots)) {
    if (Atomics.compareExchange(slots, FREE, free, free - 1) === free) return true;
  }
  return false;
}

export function returnSlot(slots: Slots): void {
  Atomics.add(slots, FREE, 1);
}

/** Calls that queue for a slot, which no other call may pass. */
export function hasQueue(slots: Slots): boolean {
  return Atomics.load(slots, WAITING) > 0;
}

export function setQueueLength(slots: Slots, length: number): void {
  Atomics.store(slots, WAITING, length);
}
