import pLimit from "p-limit";
import { StoreError } from "../store/index.ts";

const MAX_AT_ONCE = 4;

/**
 * The reads that anyone can cause, by naming a tenant or sending a token. They take turns, so that a flood of them
 * leaves room in the store for everything else, and they fail at once while it is known to be away.
 */
export class Lookups {
  /** Why the store did not answer when it was last asked for changes. */
  outage: Error | undefined;
  readonly #inTurn = pLimit(MAX_AT_ONCE);

  run<Found>(read: () => Promise<Found>): Promise<Found> {
    if (isUnreachable(this.outage)) return Promise.reject(this.outage);
    return this.#inTurn(() => (isUnreachable(this.outage) ? Promise.reject(this.outage) : read()));
  }
}

export function isUnreachable(error: unknown): boolean {
  return error instanceof StoreError && error.trouble === "unreachable";
}
