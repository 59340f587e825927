import { fork } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Delivery, Order } from "./messages.ts";

/** For what the rehearsal's own CPU limit misses. A build takes a second or two. */
const TIME_LIMIT_SECS = 120;
const MAX_STDERR_CHARS = 2000;

/** Resolves once the process has ended. */
function runIn(scratchDir: string, order: Order): Promise<Delivery> {
  return new Promise((resolve, reject) => {
    const child = fork(new URL("./main.js", import.meta.url), {
      cwd: scratchDir,
      // The caller's loaders and debugger flags are not meant for it, and its wasm runs too briefly to optimise.
      execArgv: ["--liftoff-only"],
      env: { ...process.env, NODE_OPTIONS: "" },
      serialization: "advanced",
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    let delivery: Delivery | undefined;
    let stderr = "";
    const stop = (outcome: Delivery): void => {
      delivery ??= outcome;
      child.kill("SIGKILL");
    };
    const late = { fault: { message: `The top level is still running after ${TIME_LIMIT_SECS} s` } };
    const timer = setTimeout(() => stop(late), TIME_LIMIT_SECS * 1000).unref();

    child.stderr?.on("data", (chunk) => {
      stderr = (stderr + chunk).slice(0, MAX_STDERR_CHARS);
    });
    child.once("message", stop);
    child.on("error", reject);
    child.once("close", (code, signal) => {
      clearTimeout(timer);
      resolve(delivery ?? { fault: { message: `The build's process ended with ${signal ?? code}. ${stderr}`.trim() } });
    });
    child.send(order);
  });
}

/** Has a process of its own fill the order. Whatever the module's top level does, this resolves. */
export async function runInProcess(order: Order): Promise<Delivery> {
  const scratchDir = await mkdtemp(join(tmpdir(), "mik-build-"));
  try {
    return await runIn(scratchDir, order);
  } finally {
    await rm(scratchDir, { recursive: true, force: true });
  }
}
