import { compare, withMoreRounds } from "../support/compare.js";
import { helloComponent, rustComponent } from "../support/fixtures.js";
import { stopAll } from "../support/process.js";
import { printTarget } from "../support/report.js";
import { bareNode, jcoServe, mik, wasmtimeServe } from "../support/servers.js";

export const title = "one wasi:http component";

async function measure({ wasm, path }, targets, options) {
  console.log(`### ${Math.round(wasm.length / 1024)} KB\n`);
  const ours = { ...mik({ "modules/app.wasm": wasm }), path: `/run/app${path}` };

  // The most that can be asked of any component is that all servers agree, and only if it repeats itself.
  const { url } = await ours.start();
  const answer = async () => (await fetch(url + ours.path)).text();
  const sample = await answer();
  const expected = sample === (await answer()) ? sample : undefined;

  const peers = { wasmtime: wasmtimeServe(wasm, path), jco: jcoServe(wasm, path), node: bareNode(sample) };
  const { ratio } = await compare([ours, ...Object.values(peers)], { path, expected }, withMoreRounds(options));
  for (const [peer, atLeast] of Object.entries(targets)) {
    printTarget(`times ${peers[peer].name}`, ratio(ours, peers[peer]), { atLeast });
  }
  console.log();
  await stopAll();
}

export default async function (options) {
  if (!options.component) {
    await measure({ wasm: await helloComponent(), path: "/" }, { wasmtime: 1, jco: 10, node: 0.5 }, options);
  }
  const rust = rustComponent(options);
  if (rust) await measure(rust, { wasmtime: 1.8, jco: 10, node: 0.5 }, options);
}
