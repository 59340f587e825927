// The second half of `npm run build`.
import { build } from "esbuild";
import { onlyStubs } from "../dist/gateway/compile/bundling/sdk.js";
import { dropWebParts } from "../dist/gateway/compile/bundling/unused-parts.js";
import * as capabilities from "../dist/sdk/capabilities/index.js";
import "./assemble.js";
import "./bundle-console.js";
import "./generate-parser.js";

// Gives a sandbox thread each capability's index.js, and none of the handlers that those import for the HTTP thread.
const threadCapabilities = {
  name: "thread-capabilities",
  setup({ onLoad, onResolve }) {
    const names = Object.keys(capabilities);
    const imports = names.map((name) => `import { capability as ${name} } from "./${name}/index.js";`);
    const contents = `${imports.join("")} export const loadCapabilities = () => new Map(Object.entries({ ${names} }));`;
    onLoad({ filter: /gateway.capabilities.index[.]js$/ }, () => ({ contents }));
    onResolve({ filter: /^[.]/ }, ({ kind }) => (kind === "dynamic-import" ? { external: true } : undefined));
  },
};

// A sandbox thread starts in half the time from one file as from its seventy.
await build({
  entryPoints: ["dist/gateway/module-thread.js", "dist/gateway/script-thread.js"],
  outdir: "dist/gateway",
  entryNames: "[dir]/[name].bundle",
  bundle: true,
  packages: "external",
  plugins: [threadCapabilities],
  platform: "node",
  format: "esm",
});

// What runs in QuickJS before any script. Names stay, because scripts see those of classes and functions.
for (const [name, plugins] of Object.entries({ basic: [dropWebParts()], web: [] })) {
  await build({
    entryPoints: ["dist/sdk/runtime/script.js"],
    outfile: `dist/sdk/runtime/script.${name}.js`,
    plugins: [onlyStubs(), ...plugins],
    bundle: true,
    format: "esm",
    target: "es2023",
    minifyWhitespace: true,
    minifySyntax: true,
  });
}
