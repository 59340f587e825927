import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const COLLECT_AFTER_BYTES = 64 * 2 ** 20;

let discardedBytes = 0;
let collectGarbage: (() => void) | undefined;

/**
 * Call on dropping an instance. Its memory is freed only by a full collection, which a thread with a small, quiet heap
 * may put off while gigabytes pile up. So one is forced now and then, once the caller has let go of the instance.
 */
export function noteDiscarded(bytes: number): void {
  const wasDue = discardedBytes >= COLLECT_AFTER_BYTES;
  discardedBytes += bytes;
  if (!wasDue && discardedBytes >= COLLECT_AFTER_BYTES) setImmediate(collect);
}

function collect(): void {
  discardedBytes = 0;
  collectGarbage ??= exposeCollector();
  collectGarbage();
}

function exposeCollector(): () => void {
  setFlagsFromString("--expose-gc");
  return runInNewContext("gc");
}
