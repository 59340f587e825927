import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

const FROM_CI_SCRIPT = fileURLToPath(new URL("../../.mik/tools/wasmtime", import.meta.url));

export function findWasmtime() {
  const candidates = [process.env.WASMTIME, FROM_CI_SCRIPT, "wasmtime"];
  return candidates.find((command) => command && spawnSync(command, ["--version"]).status === 0);
}

/** Serves `file` on a free loopback port, under the gateway's limits. Gives `{ url, close }`, or `{ refusal }`. */
export function serveWithWasmtime(command, file, { timeoutSecs, memoryMb }) {
  const limits = `timeout=${timeoutSecs}s,max-memory-size=${memoryMb * 2 ** 20}`;
  const args = ["serve", "--addr", "127.0.0.1:0", "-S", "cli,config", "-W", limits, file];
  const child = spawn(command, args, { stdio: ["ignore", "ignore", "pipe"] });
  const closed = once(child, "close");
  const close = () => {
    child.kill("SIGKILL");
    return closed;
  };
  return new Promise((resolve) => {
    let said = "";
    child.stderr.on("data", function watch(chunk) {
      said += chunk;
      const url = /Serving HTTP on (http:\/\/[\d.:]+)\//.exec(said)?.[1];
      if (!url) return;
      child.stderr.off("data", watch).resume();
      resolve({ url, close });
    });
    closed.then(() => resolve({ refusal: said }));
  });
}
