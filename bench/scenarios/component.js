import { readFileSync } from "node:fs";
import { compare, withMoreRounds } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { printTarget } from "../support/report.js";
import { bareNode, jcoServe, mik, wasmtimeServe } from "../support/servers.js";

export const title = "one wasi:http component";

export default async function (options) {
  const { path } = options;
  const component = options.component ? readFileSync(options.component) : await helloComponent();
  const ours = { ...mik({ "modules/app.wasm": component }), path: `/run/app${path}` };

  // Of another's component, the most that can be asked is that all servers agree, and only if it repeats itself.
  const { url } = await ours.start();
  const answer = async () => (await fetch(url + ours.path)).text();
  const sample = options.component ? await answer() : HELLO;
  const expected = options.component && sample !== (await answer()) ? undefined : sample;

  const [wasmtime, jco, node] = [wasmtimeServe(component, path), jcoServe(component, path), bareNode(sample)];
  const { ratio } = await compare([ours, wasmtime, jco, node], { path, expected }, withMoreRounds(options));
  printTarget("times wasmtime serve", ratio(ours, wasmtime), { atLeast: 1 });
  printTarget("times jco serve", ratio(ours, jco), { atLeast: 10 });
  printTarget("times node:http", ratio(ours, node), { atLeast: 0.5 });
}
