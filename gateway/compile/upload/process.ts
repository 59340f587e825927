import { type ChildProcess, spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import { type Fault, overloaded } from "../../core/fault.ts";
import { type Compiled, invalidScript, type Order } from "./compiled.ts";

const MAX_SECS = 10;
const MAX_MEMORY_MB = 768;

const IS_POSIX = process.platform !== "win32";
const NODE = [process.execPath, `--max-old-space-size=${MAX_MEMORY_MB / 2}`];
/** The limit passes on to esbuild's own process, which has no option for one. Neither leaves a core file. */
const LIMITED = ["/bin/sh", "-c", `ulimit -c 0; ulimit -d ${MAX_MEMORY_MB * 1024}; exec "$@"`, "sh"];

const TOO_SLOW = invalidScript(`The script took more than ${MAX_SECS} s to compile.`);
const TOO_COMPLEX = invalidScript(`The script is too complex to compile in ${MAX_MEMORY_MB} MB.`);

/** A compiler in a process group of its own, with none of the gateway's environment. It takes one order at a time. */
export class CompilerProcess {
  alive = true;
  readonly #child: ChildProcess;
  #ready = false;
  #settle: ((verdict: Compiled | Fault) => void) | undefined;

  constructor() {
    const main = fileURLToPath(new URL("./main.js", import.meta.url));
    const [command = "", ...args] = [...(IS_POSIX ? LIMITED : []), ...NODE, main];
    const { ESBUILD_BINARY_PATH, TMPDIR } = process.env;
    this.#child = spawn(command, args, {
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      serialization: "advanced",
      env: { ESBUILD_BINARY_PATH, TMPDIR, GOMAXPROCS: "1" },
      detached: IS_POSIX,
    });
    this.#child.on("message", (message: Compiled | Fault | "ready") => {
      if (message === "ready") this.#ready = true;
      else this.#settle?.(message);
    });
    this.#child.on("error", () => this.#end(TOO_COMPLEX)).on("exit", () => this.#end(TOO_COMPLEX));
  }

  compile(order: Order): Promise<Compiled | Fault> {
    const timer = setTimeout(() => this.#end(TOO_SLOW), MAX_SECS * 1000);
    return new Promise<Compiled | Fault>((resolve) => {
      this.#settle = resolve;
      if (this.#child.connected) this.#child.send(order);
    }).finally(() => clearTimeout(timer));
  }

  stop(): void {
    this.#end(overloaded("The gateway is shutting down."));
  }

  /** A process that never got ready says nothing about the script. */
  #end(fault: Fault): void {
    this.#settle?.(this.#ready ? fault : overloaded("The compiler could not be started."));
    const pid = this.alive && this.#child.pid;
    this.alive = false;
    if (!pid) return;
    try {
      process.kill(IS_POSIX ? -pid : pid, "SIGKILL");
    } catch (thrown) {
      // Every process of the group may have ended already.
      if (!["ESRCH", "EPERM"].includes(`${(thrown as NodeJS.ErrnoException).code}`)) throw thrown;
    }
  }
}
