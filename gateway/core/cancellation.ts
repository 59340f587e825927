/** Tells work that its result is no longer wanted. One is made for every request, where `AbortController` is too slow. */
export class Cancellation {
  #cancelled = false;
  #listeners: Set<() => void> | undefined;

  get cancelled(): boolean {
    return this.#cancelled;
  }

  /** Runs `listener` on cancellation, or at once if that has happened. */
  on(listener: () => void): void {
    if (this.#cancelled) return void listener();
    this.#listeners ??= new Set();
    this.#listeners.add(listener);
  }

  off(listener: () => void): void {
    this.#listeners?.delete(listener);
  }

  cancel(): void {
    if (this.#cancelled) return;
    this.#cancelled = true;
    for (const listener of this.#listeners ?? []) listener();
    this.#listeners = undefined;
  }

  /** For libraries that take an `AbortSignal`. */
  toSignal(): AbortSignal {
    const controller = new AbortController();
    this.on(() => controller.abort());
    return controller.signal;
  }
}
