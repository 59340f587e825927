import { MAX_TIMER_MS } from "./clock.ts";

/**
 * How long a part has to close before the next begins, so that one whose server hangs does not keep the others open.
 */
const PATIENCE_MS = 1000;

/** Waits for `work`, for `ms` at most. Gives whether it ended in time, and rejects if it failed in time. */
export async function within(ms: number, work: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<boolean>((resolve) => {
    timer = setTimeout(resolve, Math.min(Math.max(ms, 0), MAX_TIMER_MS), false);
  });
  return Promise.race([work.then(() => true), late]).finally(() => clearTimeout(timer));
}

/** Closes what was opened, in reverse order, so that a part outlives those that use it. */
export class Teardown {
  readonly #steps: (() => unknown)[] = [];

  add<Part extends { close(): unknown }>(part: Part): Part {
    this.defer(() => part.close());
    return part;
  }

  defer(step: () => unknown): void {
    this.#steps.push(step);
  }

  /** Runs every step, even after one that fails or hangs, and settles once all have. */
  async close(): Promise<void> {
    const begun: Promise<unknown>[] = [];
    for (const step of this.#steps.splice(0).reverse()) {
      const closing = (async () => step())();
      begun.push(closing);
      await within(PATIENCE_MS, Promise.allSettled([closing]));
    }
    await Promise.allSettled(begun);
    await Promise.all(begun);
  }

  /** Runs `open`, and closes what it had opened if it fails partway. */
  static async guard<Result>(open: (parts: Teardown) => Promise<Result>): Promise<Result> {
    const parts = new Teardown();
    try {
      return await open(parts);
    } catch (error) {
      await parts.close();
      throw error;
    }
  }
}
