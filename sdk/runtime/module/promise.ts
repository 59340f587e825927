/**
 * The engine does not run its own promise jobs during a synchronous export. So the build lowers `async` functions onto
 * the global `Promise`, and importing this replaces that with one whose jobs the SDK can run.
 */
// The polyfill needs `setTimeout` as it loads.
import "./driver.ts";
import Polyfill from "promise-polyfill";

let jobs: (() => void)[] = [];

/** Runs promise jobs until none is left. */
export function runJobs(): void {
  while (jobs.length > 0) {
    const batch = jobs;
    jobs = [];
    for (const job of batch) job();
  }
}

Polyfill._immediateFn = (job) => jobs.push(job);
Polyfill._unhandledRejectionFn = (reason) => console.warn("Unhandled rejection:", reason);

// The engine's own work on any promise class, and unlike the polyfill's they take iterables and are all there.
for (const name of ["all", "allSettled", "any", "race", "try", "withResolvers"]) {
  Reflect.set(Polyfill, name, Reflect.get(Promise, name));
}
Polyfill.prototype.finally = Promise.prototype.finally;
// As JSON, the engine's promises are {}. The polyfill's would show their insides.
Reflect.set(Polyfill.prototype, "toJSON", () => ({}));
Reflect.set(Polyfill, Symbol.species, Polyfill);
globalThis.Promise = Polyfill;

Reflect.set(Array, "fromAsync", async (source: AsyncIterable<unknown>, map?: (...args: unknown[]) => unknown) => {
  const items: unknown[] = [];
  const iterable = Symbol.asyncIterator in Object(source) ? source : Array.from(source as unknown as unknown[]);
  for await (const item of iterable) items.push(map ? await map(item, items.length) : item);
  return items;
});
