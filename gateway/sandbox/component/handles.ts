/** A handle table takes two slots for each handle, and two for the head of its list of free ones. */
const SLOTS_PER_HANDLE = 2;
const EMPTY_FREE_LIST = 1 << 30;

/** For each type of resource. */
export const MAX_HANDLES = 10_000;

/** A host resource says here that it is the same in every job, so that a snapshot may keep it. */
interface HostResource {
  readonly stateless?: boolean;
}

/** The tables through which the glue leads from a guest's handles to host resources. */
export class Handles {
  readonly #handleTables: { live: number[]; saved: number[] }[] = [];
  readonly #resourceTables: { live: Map<number, HostResource>; saved: [number, HostResource][] }[] = [];

  static isFull(table: number[]): boolean {
    return table.length > MAX_HANDLES * SLOTS_PER_HANDLE;
  }

  /** A table that is made after the snapshot resets to its state here, with no handles. */
  newHandleTable(): number[] {
    const live = [EMPTY_FREE_LIST, 0];
    this.#handleTables.push({ live, saved: [...live] });
    return live;
  }

  newResourceTable(): Map<number, HostResource> {
    const live = new Map<number, HostResource>();
    this.#resourceTables.push({ live, saved: [] });
    return live;
  }

  /** Whether some table is half full, which only a guest that leaks handles from job to job reaches. */
  get crowded(): boolean {
    return this.#resourceTables.some(({ live }) => live.size > MAX_HANDLES / 2);
  }

  /** False if the guest holds a resource whose state `reset` could not bring back. */
  snapshot(): boolean {
    for (const table of this.#handleTables) table.saved = [...table.live];
    for (const table of this.#resourceTables) table.saved = [...table.live];
    return this.#resourceTables.every(({ saved }) => saved.every(([, resource]) => resource.stateless));
  }

  reset(): void {
    for (const { live, saved } of this.#handleTables) {
      while (live.length > saved.length) live.pop();
      for (let slot = 0; slot < saved.length; slot++) live[slot] = saved[slot] as number;
    }
    for (const { live, saved } of this.#resourceTables) {
      if (live.size > 0) live.clear();
      for (const [id, resource] of saved) live.set(id, resource);
    }
  }
}
