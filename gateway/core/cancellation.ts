/** What the gateway's own code needs of an `AbortSignal`. */
export interface Signal {
  readonly aborted: boolean;
  addEventListener(type: "abort", listener: () => void): void;
  removeEventListener(type: "abort", listener: () => void): void;
}

/** Tells work that its result is no longer wanted. One is made for every request, where `AbortController` is too slow. */
export class Cancellation implements Signal {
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

  get aborted(): boolean {
    return this.#cancelled;
  }

  addEventListener(_: "abort", listener: () => void): void {
    this.on(listener);
  }

  removeEventListener(_: "abort", listener: () => void): void {
    this.off(listener);
  }

  /** For libraries that take an `AbortSignal`. */
  toSignal(): AbortSignal {
    const controller = new AbortController();
    this.on(() => controller.abort());
    return controller.signal;
  }
}
