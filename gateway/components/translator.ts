import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import pLimit from "p-limit";
import { DiagnosticError } from "../core/diagnostic.ts";
import type { Verdict } from "./translate/main.ts";

const MAX_SECS = 300;
const MAX_PROCESSES = 4;

/**
 * Translates each component in a process of its own. The transpiler needs hundreds of megabytes that it never gives
 * back, and a file that makes it crash or hang takes nothing else along.
 */
export class Translator {
  readonly #inTurn = pLimit(Math.min(availableParallelism(), MAX_PROCESSES));
  readonly #children = new Set<ChildProcess>();
  #closed = false;

  /** Gives a serialized `Translation`. `read` is called when a process is free. */
  translate(file: string, read: () => Promise<Uint8Array>): Promise<Uint8Array> {
    return this.#inTurn(async () => {
      const verdict = await this.#run(await read());
      if ("translation" in verdict) return verdict.translation;
      throw new DiagnosticError([{ file, ...verdict }]);
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#children].map((child) => child.kill("SIGKILL") && once(child, "close")));
  }

  #run(component: Uint8Array): Promise<Verdict> | Verdict {
    const stopped = { message: "was not compiled, because the gateway is stopping" };
    if (this.#closed) return stopped;
    const child = fork(new URL("./translate/main.js", import.meta.url), {
      serialization: "advanced",
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      // The transpiler is wasm that runs once: optimising it costs more than it saves.
      execArgv: ["--liftoff-only"],
      // Loaders and debuggers given to the gateway are not for it.
      env: { ...process.env, NODE_OPTIONS: "" },
    });
    this.#children.add(child);
    let timer: NodeJS.Timeout;
    return new Promise<Verdict>((resolve) => {
      timer = setTimeout(() => resolve({ message: `took more than ${MAX_SECS} s to compile` }), MAX_SECS * 1000);
      child.on("message", resolve);
      child.on("error", (error) => resolve({ message: `could not be compiled: ${error.message}` }));
      child.on("close", (code, signal) => {
        resolve(
          this.#closed ? stopped : { message: `could not be compiled: the compiler ended with ${signal ?? code}` },
        );
      });
      child.send(component);
    }).finally(() => {
      clearTimeout(timer);
      child.kill("SIGKILL");
      this.#children.delete(child);
    });
  }
}
