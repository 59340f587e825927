// Servers as child processes, and the folders that they run in. None outlives the benchmark.
import { execFile, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";

export const HOST = "127.0.0.1";
export const run = promisify(execFile);

const START_TIMEOUT_MS = 180_000;
const scratch = mkdtempSync(join(tmpdir(), "mik-bench-"));
const running = new Set();

process.on("exit", () => {
  for (const server of running) void server.stop();
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

export function isInstalled(command) {
  return !spawnSync(command, ["--version"]).error;
}

/** A new folder that holds `files`. */
export function folder(files) {
  const dir = mkdtempSync(join(scratch, "project-"));
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), content);
  }
  return dir;
}

async function freePort() {
  const listener = createServer().listen(0, HOST);
  await once(listener, "listening");
  const { port } = listener.address();
  await once(listener.close(), "close");
  return port;
}

/**
 * Starts what `commandFor(port)` gives, and resolves once `readyPath` answers with success. Its standard output, where
 * access logs go, is the null device.
 */
export async function launch(cwd, commandFor, readyPath = "/") {
  const port = await freePort();
  const [command, ...args] = commandFor(port).map(String);
  const startedAt = performance.now();
  // In a process group of its own, so that a launcher's children are measured and stopped with it.
  const env = { ...process.env, TMPDIR: scratch };
  const child = spawn(command, args, { cwd, env, detached: true, stdio: ["ignore", "ignore", "pipe"] });
  const closed = once(child, "close");
  let errorOutput = "";
  child.stderr.on("data", (text) => {
    errorOutput = (errorOutput + text).slice(-2000);
  });

  const server = {
    dir: cwd,
    pid: child.pid,
    url: `http://${HOST}:${port}`,
    memoryMb: () => groupMemoryMb(child.pid),
    async stop() {
      if (running.delete(server)) process.kill(-child.pid, "SIGKILL");
      await closed;
    },
  };
  running.add(server);
  child.on("exit", () => running.delete(server));

  for (let last; ; await delay(10)) {
    last = await fetch(server.url + readyPath).catch((error) => error);
    if (last.ok) return Object.assign(server, { firstAnswerMs: performance.now() - startedAt });
    await last.body?.cancel();
    if (running.has(server) && performance.now() - startedAt < START_TIMEOUT_MS) continue;
    throw new Error(`${command} ${args.join(" ")} did not answer (${last.status ?? last.cause})\n${errorOutput}`);
  }
}

export function stopAll() {
  return Promise.all([...running].map((server) => server.stop()));
}

async function groupMemoryMb(group) {
  const { stdout } = await run("ps", ["-A", "-o", "pgid=,rss="]);
  const processes = stdout.split("\n").map((line) => line.trim().split(/\s+/).map(Number));
  return processes.reduce((total, [id, kilobytes]) => (id === group ? total + kilobytes / 1024 : total), 0);
}

/** How far the server's resident memory rises above its present level while `work` runs. */
export async function peakExtraMb(server, work) {
  const before = await server.memoryMb();
  const finished = work().then(() => true);
  let peak = before;
  for (let done = false; !done; ) {
    done = await Promise.race([finished, delay(50)]);
    peak = Math.max(peak, await server.memoryMb());
  }
  return peak - before;
}
