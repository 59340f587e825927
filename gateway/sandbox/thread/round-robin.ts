/** A queue in which owners take turns, so that one owner's backlog delays another by a single item. */
export class RoundRobin<Item> {
  readonly #queues = new Map<unknown, Set<Item>>();

  get size(): number {
    let size = 0;
    for (const queue of this.#queues.values()) size += queue.size;
    return size;
  }

  /** An item that is already waiting keeps its place. */
  add(owner: unknown, item: Item): void {
    const queue = this.#queues.get(owner);
    if (queue) queue.add(item);
    else this.#queues.set(owner, new Set([item]));
  }

  next(): Item | undefined {
    for (const [owner, queue] of this.#queues) {
      const [item] = queue;
      queue.delete(item as Item);
      this.#queues.delete(owner);
      if (queue.size > 0) this.#queues.set(owner, queue);
      return item;
    }
    return undefined;
  }

  delete(owner: unknown, item: Item): void {
    const queue = this.#queues.get(owner);
    if (queue?.delete(item) && queue.size === 0) this.#queues.delete(owner);
  }
}
