/** A handle table takes two slots for each handle, and two for the head of its list of free ones. */
const SLOTS_PER_HANDLE = 2;
const EMPTY_FREE_LIST = 1 << 30;

/** For each type of resource. */
export const MAX_HANDLES = 10_000;

/** A host resource says here that it is the same in every job, so that a snapshot may keep it. */
interface HostResource {
  readonly stateless?: boolean;
}

/**
 * Host resources by the glue's numbers for them. Each job gets a new `Map`, since one that lives long and changes often
 * keeps its old entries until a full collection.
 */
class ResourceTable {
  #saved: Map<number, HostResource> | undefined;
  #changed: Map<number, HostResource> | undefined;

  get size(): number {
    return (this.#changed ?? this.#saved)?.size ?? 0;
  }

  get(id: number): HostResource | undefined {
    return (this.#changed ?? this.#saved)?.get(id);
  }

  set(id: number, resource: HostResource): void {
    this.#toChange().set(id, resource);
  }

  delete(id: number): void {
    this.#toChange().delete(id);
  }

  /** False if a resource has state. */
  snapshot(): boolean {
    this.#saved = this.size > 0 ? this.#toChange() : undefined;
    this.reset();
    return [...(this.#saved?.values() ?? [])].every(({ stateless }) => stateless);
  }

  reset(): void {
    this.#changed = undefined;
  }

  #toChange(): Map<number, HostResource> {
    this.#changed ??= this.#saved ? new Map(this.#saved) : new Map();
    return this.#changed;
  }
}

/** The tables through which the glue leads from a guest's handles to host resources. */
export class Handles {
  readonly #handleTables: { live: number[]; saved: number[] }[] = [];
  readonly #resourceTables: ResourceTable[] = [];

  static isFull(table: number[]): boolean {
    return table.length > MAX_HANDLES * SLOTS_PER_HANDLE;
  }

  /** A table that is made after the snapshot resets to its state here, with no handles. */
  newHandleTable(): number[] {
    const live = [EMPTY_FREE_LIST, 0];
    this.#handleTables.push({ live, saved: [...live] });
    return live;
  }

  newResourceTable(): ResourceTable {
    const table = new ResourceTable();
    this.#resourceTables.push(table);
    return table;
  }

  /** Whether some table is half full, which only a guest that leaks handles from job to job reaches. */
  get crowded(): boolean {
    return this.#resourceTables.some(({ size }) => size > MAX_HANDLES / 2);
  }

  /** False if the guest holds a resource whose state `reset` could not bring back. */
  snapshot(): boolean {
    for (const table of this.#handleTables) table.saved = [...table.live];
    return this.#resourceTables.every((table) => table.snapshot());
  }

  reset(): void {
    for (const { live, saved } of this.#handleTables) {
      while (live.length > saved.length) live.pop();
      for (let slot = 0; slot < saved.length; slot++) live[slot] = saved[slot] as number;
    }
    for (const table of this.#resourceTables) table.reset();
  }
}
