// The second half of `npm run build`.
import { build } from "esbuild";
import "./assemble.js";
import "./bundle-console.js";

// A sandbox thread starts in half the time from one file as from its seventy.
await build({
  entryPoints: ["dist/gateway/module-thread.js", "dist/gateway/script-thread.js"],
  outdir: "dist/gateway",
  entryNames: "[dir]/[name].bundle",
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
});

// What runs in QuickJS before any script. Names stay, because scripts see those of classes and functions.
await build({
  entryPoints: ["dist/sdk/runtime/prelude.js"],
  outfile: "dist/sdk/runtime/prelude.bundle.js",
  bundle: true,
  format: "esm",
  target: "es2023",
  minifyWhitespace: true,
  minifySyntax: true,
});
