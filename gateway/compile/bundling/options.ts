import type { BuildOptions } from "esbuild";

/** How all guest code is bundled: in memory, for QuickJS, and with each package's build for browsers or workers. */
export const GUEST_BUNDLE = {
  bundle: true,
  write: false,
  metafile: true,
  format: "esm",
  target: "es2023",
  platform: "browser",
  mainFields: ["browser", "module", "main"],
  conditions: ["worker", "browser", "module"],
  sourcesContent: false,
  logLevel: "silent",
} satisfies BuildOptions;

/** Tried beside those of `GUEST_BUNDLE`. */
export const EDGE_CONDITIONS: string[] = ["workerd", "edge-light"];

/** The exports of `mik-sdk` that the engine for scripts lacks, because they are large, seldom used or need zod. */
export const BUNDLED_EXPORTS: Record<string, string> = {
  z: 'import * as z from "mik:zod"; export { z };',
  sql: 'import * as sql from "mik:sdk/data/sql/index.js"; export { sql };',
  resource: 'export { resource } from "mik:sdk/data/resource/index.js";',
  file: 'export { file } from "mik:sdk/routing/file.js";',
  ui: 'export { ui } from "mik:sdk/pages/ui.js";',
};
