import { setFlagsFromString } from "node:v8";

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
