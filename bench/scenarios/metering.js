import { deepStrictEqual } from "node:assert";
import { SCRIPT_CARDS } from "#gateway/sandbox/script/engine/written";
import { instrument } from "#gateway/sandbox/wasm/instrument";
import { WasmSandbox } from "#gateway/sandbox/wasm/sandbox";
import { trackWrites } from "#gateway/sandbox/wasm/track";
import { median, printTable, printTarget } from "../support/report.js";
import { workloads } from "../support/workloads.js";

export const title = "compute-bound guest code, with and without metering";

const MEMORY_LIMIT_BYTES = 2 ** 30;

const track = (wasm) => trackWrites(wasm, SCRIPT_CARDS);

function timed(work) {
  const startedAt = performance.now();
  const result = work();
  return { result, ms: performance.now() - startedAt };
}

async function measure({ wasm, load }, durationMs, prepare = (bytes) => bytes) {
  let checks = 0;
  const sandbox = new WasmSandbox(MEMORY_LIMIT_BYTES);
  // It reads the clock, as a real budget does.
  sandbox.budget = { check: () => ++checks + performance.now() > 0, denyMemory: () => undefined };
  const metered = await load((imports) =>
    sandbox.instantiate(new WebAssembly.Module(instrument(prepare(wasm))), imports),
  );
  const plain = await load((imports) => new WebAssembly.Instance(new WebAssembly.Module(wasm), imports));

  const pairs = [];
  for (const end = performance.now() + durationMs; performance.now() < end; ) {
    checks = 0;
    const [before, after] = [timed(plain), timed(metered)];
    deepStrictEqual(after.result, before.result);
    pairs.push({ plainMs: before.ms, ratio: after.ms / before.ms, gapUs: (1000 * after.ms) / checks });
  }
  // The first half is spent waiting for V8's optimising compiler.
  const warm = (key) => median(pairs.slice(Math.floor(pairs.length / 2)).map((pair) => pair[key]));
  return { "unmetered ms": warm("plainMs"), "metered ÷ unmetered": warm("ratio"), "µs between checks": warm("gapUs") };
}

export default async function ({ rounds, seconds }) {
  const rows = [];
  for (const [work, workload] of Object.entries(workloads)) {
    const durationMs = 1000 + 300 * rounds * seconds;
    const metered = await measure(workload, durationMs);
    // The build in which a script runs until it has shown that it computes.
    const tracked = workload.isScript && (await measure(workload, durationMs, track));
    rows.push({ work, ...metered, "with writes tracked": tracked?.["metered ÷ unmetered"] });
  }
  printTable(rows);
  printTarget("worst ratio", Math.max(...rows.map((row) => row["metered ÷ unmetered"])), { atMost: 1.2 });
}
