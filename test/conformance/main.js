/** npm run conformance -- <folder> [--allow-outbound]: lists where this gateway and `wasmtime serve` answer differently. */
import { parseArgs } from "node:util";
import { compareFolder } from "./compare.js";
import { findWasmtime } from "./wasmtime.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { "allow-outbound": { type: "boolean" } },
});
if (positionals.length !== 1) exit("Usage: npm run conformance -- <folder> [--allow-outbound]");
const wasmtime = findWasmtime() ?? exit("wasmtime was not found. Put it on PATH, or name it in WASMTIME.");

const totals = { components: 0, requests: 0, differences: 0, intended: 0, skipped: 0 };
for await (const report of compareFolder(positionals[0], { wasmtime, allowOutbound: values["allow-outbound"] })) {
  const { name, requests, failed, differences, note, skipped } = report;
  console.log(
    `${name}: ${note ?? `${requests} requests (${failed} failed on both), ${differences.length} differences`}`,
  );
  for (const { request, aspect, mik, wasmtime, intended } of differences) {
    console.log(`  ${request}: ${aspect}${intended ? ` (intended: ${intended})` : ""}`);
    console.log(`    mik:      ${mik}\n    wasmtime: ${wasmtime}`);
    totals[intended ? "intended" : "differences"]++;
  }
  totals[skipped ? "skipped" : "components"]++;
  totals.requests += requests;
}
if (totals.components + totals.skipped === 0) exit(`${positionals[0]} holds no .wasm file.`);
const summary = Object.entries(totals).map(([what, count]) => `${count} ${what}`);
console.log(summary.join(", "));
process.exitCode = totals.differences > 0 ? 1 : 0;

function exit(message) {
  console.error(message);
  process.exit(2);
}
