import { type Fault, overloaded, SHUTTING_DOWN } from "../../core/fault.ts";
import { ProcessPool } from "../process-pool.ts";
import { type Compiled, invalidScript, type UploadSource } from "./script.ts";

const MAX_SECS = 10;
const MAX_MEMORY_MB = 768;

/** Compiles uploads in child processes that have limits on time and memory, and none of the gateway's environment. */
export class UploadCompiler {
  readonly #processes = new ProcessPool<UploadSource, Compiled | Fault>({
    handler: [new URL("./compile.js", import.meta.url), "compileUpload"],
    maxSecs: MAX_SECS,
    maxProcesses: 4,
    idleMs: 10_000,
    confinement: {
      memoryMb: MAX_MEMORY_MB,
      env: { ESBUILD_BINARY_PATH: process.env.ESBUILD_BINARY_PATH, TMPDIR: process.env.TMPDIR, GOMAXPROCS: "1" },
    },
  });

  async compile(upload: UploadSource): Promise<Compiled | Fault> {
    const outcome = await this.#processes.run(() => upload);
    if ("result" in outcome) return outcome.result;
    if (outcome.failure === "closed") return SHUTTING_DOWN;
    if (!outcome.started) return overloaded("The compiler could not be started.");
    if (outcome.failure === "timeout") return invalidScript(`The script took more than ${MAX_SECS} s to compile.`);
    return invalidScript(`The script is too complex to compile in ${MAX_MEMORY_MB} MB.`);
  }

  close(): Promise<void> {
    return this.#processes.close();
  }
}
