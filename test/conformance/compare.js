import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Writable } from "node:stream";
import { fileURLToPath } from "node:url";
import { startGateway } from "mik-sdk/gateway";
import { differences, hasFailed } from "./differences.js";
import { requestsFor, send } from "./requests.js";
import { serveWithWasmtime } from "./wasmtime.js";

const DATA = fileURLToPath(new URL("../../.mik/conformance", import.meta.url));

/** Yields a report for each component in `folder`. */
export async function* compareFolder(folder, { wasmtime, allowOutbound = false, timeoutSecs = 10, data = DATA }) {
  for (const name of readdirSync(folder).filter((name) => name.endsWith(".wasm"))) {
    const file = join(folder, name);
    const report = { name, requests: 0, differences: [] };
    // The gateway allows it no host, but `wasmtime serve` cannot be told to.
    if (!allowOutbound && readFileSync(file).includes("wasi:http/outgoing-handler")) {
      yield { ...report, skipped: true, note: "skipped: it can make outbound requests (see --allow-outbound)" };
      continue;
    }
    const limits = { timeoutSecs, memoryMb: 128 };
    const [ours, theirs] = await Promise.all([
      serveWithMik(file, limits, data),
      serveWithWasmtime(wasmtime, file, limits),
    ]);
    try {
      yield { ...report, ...(await compare(file, ours, theirs)) };
    } finally {
      await Promise.all([ours.close(), theirs.close?.()]);
    }
  }
}

async function compare(file, ours, theirs) {
  if (ours.refusal && theirs.refusal) return { note: `both refuse it: ${ours.refusal}` };
  if (theirs.refusal) return { skipped: true, note: `only mik loads it: ${oneLine(theirs.refusal)}` };
  if (ours.refusal)
    return { differences: [{ request: "start", aspect: "loading", mik: ours.refusal, wasmtime: "loads" }] };

  const requests = requestsFor(file);
  const found = [];
  let failed = 0;
  for (const request of requests) {
    const answer = await send(ours.url, request);
    const caller = { "x-request-id": answer.headers["x-request-id"] ?? "", "x-mik-client-ip": "127.0.0.1" };
    const reference = await send(theirs.url, request, caller);
    if (hasFailed(answer) && hasFailed(reference)) failed++;
    const suspects = differences(answer, reference);
    if (suspects.length === 0) continue;
    // What wasmtime does not repeat itself, such as a time or a random id, is no difference.
    const varying = differences(reference, await send(theirs.url, request, caller)).map(({ aspect }) => aspect);
    const real = suspects.filter(({ aspect }) => !varying.includes(aspect));
    found.push(
      ...real.map((difference) => ({
        request: `${request.method} ${request.path}`,
        intended: request.intended,
        ...difference,
      })),
    );
  }
  return { requests: requests.length, failed, differences: found };
}

async function serveWithMik(file, { timeoutSecs, memoryMb }, data) {
  const modules = mkdtempSync(join(tmpdir(), "mik-conformance-"));
  copyFileSync(file, join(modules, "subject.wasm"));
  let refusal;
  const logTo = new Writable({
    write(line, _, done) {
      const { level, msg } = JSON.parse(line);
      if (level === "error") refusal ??= oneLine(msg).replaceAll(modules, "");
      done();
    },
  });
  const subject = { timeout_ms: timeoutSecs * 1000, memory_mb: memoryMb, circuit_breaker: { min_calls: 1_000_000 } };
  const config = { server: { modules, data, http_allowed: [] }, modules: { subject } };
  const gateway = await startGateway({ config, host: "127.0.0.1", port: 0, logTo });
  return {
    url: `${gateway.url}/run/subject`,
    refusal,
    close: () => gateway.close().finally(() => rmSync(modules, { recursive: true })),
  };
}

function oneLine(text) {
  return text.replace(/\s+/g, " ").trim().slice(0, 300);
}
