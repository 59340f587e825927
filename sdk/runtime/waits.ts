import type { Interest } from "./interest.ts";

export const WAIT_IN_STEP = "A step cannot sleep or wait. Call host.sleep, host.waitFor and host.page between steps";

interface OpenWait {
  interest: Interest;
  /** The turn of the last wait that had ended when it began. */
  after: number;
  resolve(result: string): void;
  reject(error: unknown): void;
}

/** The sleeps, signals and pages that a script has asked for, and that have not ended. */
export class OpenWaits {
  readonly #byName = new Map<string, OpenWait>();

  get isEmpty(): boolean {
    return this.#byName.size === 0;
  }

  /** Gives its result, as JSON. */
  add(name: string, interest: Interest, after: number): Promise<string> {
    return new Promise((resolve, reject) => this.#byName.set(name, { interest, after, resolve, reject }));
  }

  /** Takes it off the list, for the caller to settle. */
  take(name: string): Pick<OpenWait, "resolve" | "reject"> | undefined {
    const wait = this.#byName.get(name);
    this.#byName.delete(name);
    return wait;
  }

  /**
   * The names of those that the script still listens to, in the order in which they get a signal that several wait for.
   * Those of a later turn come first, since an earlier one may have lost a race in a way that `Interest` cannot see.
   */
  wanted(): string[] {
    const wanted = [...this.#byName].filter(([, { interest }]) => interest.isWanted);
    return wanted.sort(([, a], [, b]) => b.after - a.after).map(([name]) => name);
  }
}
