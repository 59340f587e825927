// The second half of `npm run build`. A sandbox thread starts in half the time from one file as from its seventy.
import { build } from "esbuild";

await build({
  entryPoints: ["dist/gateway/components/thread.js", "dist/gateway/scripts/thread.js"],
  outdir: "dist/gateway",
  entryNames: "[dir]/[name].bundle",
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
});
