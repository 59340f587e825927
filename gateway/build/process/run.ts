import { fork } from "node:child_process";
import type { Delivery, Order } from "./messages.ts";

/** For what the rehearsal's own CPU limit misses. A build takes a second or two. */
const TIME_LIMIT_SECS = 120;

/** Has a process of its own fill the order. Whatever the module's top level does, this settles, with a value. */
export function runInProcess(order: Order): Promise<Delivery> {
  return new Promise((resolve, reject) => {
    const child = fork(new URL("./main.js", import.meta.url), {
      // The caller's loaders and debugger flags are not meant for it.
      execArgv: [],
      env: { ...process.env, NODE_OPTIONS: "" },
      serialization: "advanced",
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    let complaint = "";
    child.stderr?.on("data", (chunk) => {
      complaint = (complaint + chunk).slice(0, 2000);
    });
    const finish = (delivery: Delivery): void => {
      clearTimeout(timer);
      child.kill("SIGKILL");
      resolve(delivery);
    };
    const timer = setTimeout(
      () => finish({ fault: { message: `The top level is still running after ${TIME_LIMIT_SECS} s` } }),
      TIME_LIMIT_SECS * 1000,
    );
    child.once("message", finish);
    child.once("close", (code, signal) =>
      finish({ fault: { message: `The build's process ended with ${signal ?? code}. ${complaint}`.trim() } }),
    );
    child.on("error", reject);
    child.send(order);
  });
}
