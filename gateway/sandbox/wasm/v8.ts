/** What the sandbox needs of V8 that takes a flag: two wasm features, and collections on demand. */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** Features that V8 has behind a flag, with the release that turns each on. It complains of flags that it has dropped. */
const FEATURES = [
  // TypeScript modules need it.
  { flag: "--experimental-wasm-extended-const", standardSince: "11.4" },
  // Without it, V8 makes every metered loop save its registers for a call that seldom happens.
  { flag: "--experimental-wasm-branch-hinting", standardSince: "13.6" },
];

/** Call before compiling an instrumented module. It holds for every thread of the process. */
export function enableWasmFeatures(): void {
  for (const { flag, standardSince } of FEATURES) {
    if (process.versions.v8.localeCompare(standardSince, "en", { numeric: true }) < 0) setFlagsFromString(flag);
  }
}

const COLLECT_AFTER_BYTES = 64 * 2 ** 20;
/** The longest wait for a collection. Without it, each thread could keep nearly `COLLECT_AFTER_BYTES` for good. */
const COLLECT_WITHIN_MS = 1000;

let discardedBytes = 0;
let nextCollection: NodeJS.Timeout | undefined;
let collectGarbage: (() => void) | undefined;

/**
 * Call on dropping an instance. Its memory is freed only by a full collection, which a thread with a small, quiet heap
 * may put off while gigabytes pile up. So one is forced now and then, once the caller has let go of the instance.
 */
export function noteDiscarded(bytes: number): void {
  const wasDue = discardedBytes >= COLLECT_AFTER_BYTES;
  discardedBytes += bytes;
  nextCollection ??= setTimeout(collect, COLLECT_WITHIN_MS).unref();
  if (!wasDue && discardedBytes >= COLLECT_AFTER_BYTES) setImmediate(collect);
}

function collect(): void {
  discardedBytes = 0;
  clearTimeout(nextCollection);
  nextCollection = undefined;
  collectGarbage ??= exposeCollector();
  collectGarbage();
}

function exposeCollector(): () => void {
  setFlagsFromString("--expose-gc");
  return runInNewContext("gc");
}
