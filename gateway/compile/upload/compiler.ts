import pLimit from "p-limit";
import { type Fault, overloaded } from "../../core/fault.ts";
import type { Compiled, Order } from "./compiled.ts";
import { CompilerProcess } from "./process.ts";

const MAX_PROCESSES = 4;
const IDLE_MS = 10_000;

/** Compiles uploads in a few processes, which exist only while they are needed. A source can crash only its own. */
export class UploadCompiler {
  readonly #inTurn = pLimit(MAX_PROCESSES);
  /** With the timer that ends it, while it is idle. */
  readonly #processes = new Map<CompilerProcess, NodeJS.Timeout | undefined>();
  #closed = false;

  compile(order: Order): Promise<Compiled | Fault> {
    return this.#inTurn(async () => {
      if (this.#closed) return overloaded("The gateway is shutting down.");
      const compiler = this.#take();
      const verdict = await compiler.compile(order);
      if (compiler.alive) this.#processes.set(compiler, setTimeout(() => this.#dismiss(compiler), IDLE_MS).unref());
      else this.#dismiss(compiler);
      return verdict;
    });
  }

  close(): void {
    this.#closed = true;
    for (const compiler of this.#processes.keys()) this.#dismiss(compiler);
  }

  #take(): CompilerProcess {
    const [compiler = new CompilerProcess(), timer] =
      [...this.#processes].find(([{ alive }, idle]) => alive && idle) ?? [];
    clearTimeout(timer);
    this.#processes.set(compiler, undefined);
    return compiler;
  }

  #dismiss(compiler: CompilerProcess): void {
    clearTimeout(this.#processes.get(compiler));
    this.#processes.delete(compiler);
    compiler.stop();
  }
}
