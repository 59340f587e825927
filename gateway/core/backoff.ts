import { MAX_BACKOFF_MS } from "../../sdk/runtime/step-protocol.ts";

/** The wait after the store has failed. */
export const STORE_RETRY_MS = 1000;

/** Up to a tenth is added at random, so that runs which failed together do not all come back together. */
export function backoffDelayMs(firstMs: number, failures: number): number {
  return Math.min(Math.round(firstMs * 2 ** (failures - 1) * (1 + Math.random() / 10)), MAX_BACKOFF_MS);
}
