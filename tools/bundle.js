// The second half of `npm run build`.
import { build } from "esbuild";
import "./bundle-console.js";

// A sandbox thread starts in half the time from one file as from its seventy.
await build({
  entryPoints: ["dist/gateway/components/thread.js", "dist/gateway/scripts/thread.js"],
  outdir: "dist/gateway",
  entryNames: "[dir]/[name].bundle",
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
});
