/**
 * A map by job id, in order of arrival, that lets go of a value when it is deleted. A busy `Map` does not: V8 chains its
 * outgrown tables together with their entries, so every request would outlive the young generation and need a full
 * collection. Here those entries are empty boxes.
 */
export class JobTable<Value> {
  readonly #boxes = new Map<number, { value: Value | undefined }>();

  get size(): number {
    return this.#boxes.size;
  }

  /** The one that has been here longest. */
  get first(): Value | undefined {
    return this.#boxes.values().next().value?.value;
  }

  get(job: number): Value | undefined {
    return this.#boxes.get(job)?.value;
  }

  set(job: number, value: Value): void {
    this.#boxes.set(job, { value });
  }

  delete(job: number): boolean {
    const box = this.#boxes.get(job);
    if (box) box.value = undefined;
    return this.#boxes.delete(job);
  }

  *values(): Generator<Value> {
    for (const { value } of this.#boxes.values()) yield value as Value;
  }
}
