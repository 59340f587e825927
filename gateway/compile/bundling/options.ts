import type { BuildOptions } from "esbuild";

/** How all guest code is bundled: in memory, for QuickJS, and with each package's build for browsers or workers. */
export const GUEST_BUNDLE = {
  bundle: true,
  write: false,
  metafile: true,
  format: "esm",
  target: "es2023",
  platform: "neutral",
  mainFields: ["browser", "module", "main"],
  conditions: ["worker", "browser", "module"],
  sourcesContent: false,
  logLevel: "silent",
} satisfies BuildOptions;
