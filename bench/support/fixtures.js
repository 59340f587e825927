// What the tests build from source and start. Their helpers are TypeScript, which Node 20 cannot import.
import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

export async function importTestSupport(name) {
  // As deep in the tree as the source, which finds the fixtures from its own path.
  const bundle = new URL(`../../.mik/bench/${name}.js`, import.meta.url);
  await build({
    entryPoints: [fileURLToPath(new URL(`../../test/support/${name}.ts`, import.meta.url))],
    outfile: fileURLToPath(bundle),
    bundle: true,
    format: "esm",
    platform: "node",
    packages: "external",
  });
  return import(bundle);
}

export const { helloComponent, routesComponent } = await importTestSupport("components");
export const HELLO = "Hello, world!\n";

const RUST = new URL("../../.mik/tools/rust.wasm", import.meta.url);

/** The file of `--component`, or else the Rust fixture, with the path to ask it for. Undefined if there is neither. */
export function rustComponent({ component, path }) {
  if (component) return { wasm: readFileSync(component), path };
  if (existsSync(RUST)) return { wasm: readFileSync(RUST), path: "/hello" };
  console.log("The Rust component is missing: run .ci/toolchains, or pass --component\n");
}
