import pLimit from "p-limit";
import { StoreError } from "../store/index.ts";

const MAX_AT_ONCE = 4;

/**
 * Throttles the store reads that anyone can cause, by naming a tenant or sending a token, so that a flood of them
 * cannot starve other work. They fail at once while the store is known to be unreachable.
 */
export class Lookups {
  /** The error of the last poll for changes, if it failed. */
  outage: Error | undefined;
  readonly #inTurn = pLimit(MAX_AT_ONCE);

  run<Found>(read: () => Promise<Found>): Promise<Found> {
    if (isUnreachable(this.outage)) return Promise.reject(this.outage);
    return this.#inTurn(() => (isUnreachable(this.outage) ? Promise.reject(this.outage) : read()));
  }
}

export function isUnreachable(error: unknown): boolean {
  return error instanceof StoreError && error.kind === "unreachable";
}
