// The components that the tests build from source. Their builders are TypeScript, which Node 20 cannot import.
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

// As deep in the tree as the source, which finds the fixtures from its own path.
const bundle = new URL("../../.mik/bench/components.js", import.meta.url);

await build({
  entryPoints: [fileURLToPath(new URL("../../test/support/components.ts", import.meta.url))],
  outfile: fileURLToPath(bundle),
  bundle: true,
  format: "esm",
  platform: "node",
  packages: "external",
});

export const { helloComponent, routesComponent } = await import(bundle);
export const HELLO = "Hello, world!\n";
