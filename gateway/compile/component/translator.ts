import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import pLimit from "p-limit";
import { DiagnosticError } from "../../core/diagnostic.ts";
import type { Verdict } from "./translate/main.ts";

const MAX_SECS = 300;
const MAX_PROCESSES = 4;
const STOPPED = { message: "was not compiled, because the gateway is stopping" };

/**
 * Translates components in other processes. The transpiler needs hundreds of megabytes that it never gives back, and a
 * file that makes it crash or hang takes nothing else along.
 */
export class Translator {
  readonly #inTurn = pLimit(Math.min(availableParallelism(), MAX_PROCESSES));
  readonly #lingerMs: number;
  /** Each process that is running, with the timer that ends it while it is idle. */
  readonly #children = new Map<ChildProcess, NodeJS.Timeout | undefined>();
  #closed = false;

  /** A process's second translation takes half as long as its first, so it waits `lingerMs` for another. */
  constructor(lingerMs: number) {
    this.#lingerMs = lingerMs;
  }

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
    await Promise.all([...this.#children.keys()].map((child) => this.#end(child) && once(child, "close")));
  }

  /** After a refusal the transpiler may be in any state, so only a process that succeeded is used again. */
  async #run(component: Uint8Array): Promise<Verdict> {
    if (this.#closed) return STOPPED;
    const child = this.#take();
    const verdict = await ask(child, component);
    if (this.#closed) return STOPPED;
    if ("translation" in verdict)
      this.#children.set(
        child,
        setTimeout(() => this.#end(child), this.#lingerMs),
      );
    else this.#end(child);
    return verdict;
  }

  #take(): ChildProcess {
    const [idle, timer] = [...this.#children].find(([child, timer]) => timer && child.connected) ?? [];
    clearTimeout(timer);
    const child = idle ?? startProcess();
    this.#children.set(child, undefined);
    return child;
  }

  #end(child: ChildProcess): boolean {
    clearTimeout(this.#children.get(child));
    this.#children.delete(child);
    return child.kill("SIGKILL");
  }
}

function startProcess(): ChildProcess {
  return fork(new URL("./translate/main.js", import.meta.url), {
    serialization: "advanced",
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    // The transpiler is wasm that runs briefly: optimising it costs more than it saves.
    execArgv: ["--liftoff-only"],
    // Loaders and debuggers given to the gateway are not for it.
    env: { ...process.env, NODE_OPTIONS: "" },
  });
}

function ask(child: ChildProcess, component: Uint8Array): Promise<Verdict> {
  let timer: NodeJS.Timeout;
  child.removeAllListeners("message").removeAllListeners("error").removeAllListeners("close");
  return new Promise<Verdict>((resolve) => {
    const fail = (reason: string): void => resolve({ message: `could not be compiled: ${reason}` });
    timer = setTimeout(() => resolve({ message: `took more than ${MAX_SECS} s to compile` }), MAX_SECS * 1000);
    child.on("message", resolve);
    child.on("error", (error) => fail(error.message));
    child.on("close", (code, signal) => fail(`the compiler ended with ${signal ?? code}`));
    child.send(component);
  }).finally(() => clearTimeout(timer));
}
