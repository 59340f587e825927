import { type ChildProcess, spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import pLimit, { type LimitFunction } from "p-limit";

const MAIN = fileURLToPath(new URL("./process-main.js", import.meta.url));
const IS_POSIX = process.platform !== "win32";
const MAX_STDERR_CHARS = 2000;

export interface ProcessOptions {
  /** A module, and the name of its exported function that takes a task. If that throws, the process crashes. */
  handler: [module: URL, name: string];
  /** For each task. */
  maxSecs: number;
  /** Default: 1. */
  maxProcesses?: number;
  /** How long a process waits for another task. Default: 0. */
  idleMs?: number;
  cwd?: string;
  /** For untrusted input: a memory limit, a process group of its own, and `env` in place of the gateway's. */
  confinement?: { memoryMb: number; env: NodeJS.ProcessEnv };
}

/** Why a task has no result. */
export interface ProcessFailure {
  failure: "timeout" | "crash" | "closed";
  /** False if the handler never loaded, in which case the task is not to blame. */
  started: boolean;
  /** The exit code, the signal, or the system's error message. */
  exit?: string;
  stderr?: string;
}

type Outcome<Result> = { result: Result } | ProcessFailure;

function startProcess({ handler: [module, name], cwd, confinement }: ProcessOptions): ChildProcess {
  const main = [MAIN, module.href, name];
  const common = { cwd, serialization: "advanced" } as const;
  if (!confinement) {
    // The gateway's loaders and debugger flags are not meant for it, and its wasm runs too briefly to optimise.
    const env = { ...process.env, NODE_OPTIONS: "" };
    const args = ["--liftoff-only", ...main];
    return spawn(process.execPath, args, { ...common, env, stdio: ["ignore", "ignore", "pipe", "ipc"] });
  }
  const { memoryMb, env } = confinement;
  // ulimit also binds the process's children, such as esbuild, which has no option for it. None leaves a core file.
  const shell = IS_POSIX ? ["/bin/sh", "-c", `ulimit -c 0; ulimit -d ${memoryMb * 1024}; exec "$@"`, "sh"] : [];
  const [command = "", ...args] = [...shell, process.execPath, `--max-old-space-size=${memoryMb / 2}`, ...main];
  return spawn(command, args, { ...common, env, detached: IS_POSIX, stdio: ["ignore", "ignore", "ignore", "ipc"] });
}

/** One child process, which runs one task at a time. */
class Worker<Result> {
  alive = true;
  /** Set while it waits for a task. */
  idleTimer: NodeJS.Timeout | undefined;
  readonly #child: ChildProcess;
  readonly #hasGroup: boolean;
  readonly #ended: Promise<void>;
  readonly #state: ProcessFailure = { failure: "crash", started: false, stderr: "" };
  #settle: ((outcome: Outcome<Result>) => void) | undefined;

  constructor(options: ProcessOptions) {
    const state = this.#state;
    this.#child = startProcess(options);
    this.#hasGroup = IS_POSIX && options.confinement !== undefined;
    this.#child.stderr?.on("data", (chunk) => {
      state.stderr = `${state.stderr}${chunk}`.slice(0, MAX_STDERR_CHARS);
    });
    this.#child.on("message", (message: { result: Result } | "ready") => {
      if (message === "ready") state.started = true;
      else this.#settle?.(message);
    });
    this.#ended = new Promise<string>((resolve) => {
      this.#child.on("error", ({ message }) => resolve(message));
      this.#child.on("close", (code, signal) => resolve(`${signal ?? code}`));
    }).then((exit) => this.#settle?.({ ...state, exit }));
    for (const event of ["error", "exit"]) this.#child.on(event, () => this.stop("crash"));
  }

  run(task: object, maxSecs: number): Promise<Outcome<Result>> {
    const timer = setTimeout(() => this.stop("timeout"), maxSecs * 1000);
    return new Promise<Outcome<Result>>((resolve) => {
      this.#settle = resolve;
      // A write fails only if the process has ended, and how it ended says more than EPIPE does.
      if (this.#child.connected) this.#child.send(task, (error) => error && this.stop("crash"));
    }).finally(() => clearTimeout(timer));
  }

  /** Resolves once the process has ended. A task in progress fails with `failure`. */
  stop(failure: ProcessFailure["failure"]): Promise<void> {
    const pid = this.alive && this.#child.pid;
    if (this.alive) this.#state.failure = failure;
    this.alive = false;
    clearTimeout(this.idleTimer);
    try {
      if (pid && this.#hasGroup) process.kill(-pid, "SIGKILL");
      else if (pid) this.#child.kill("SIGKILL");
    } catch (thrown) {
      // Every process of the group may have ended already.
      if (!["ESRCH", "EPERM"].includes(`${(thrown as NodeJS.ErrnoException).code}`)) throw thrown;
    }
    return this.#ended;
  }
}

/** Runs tasks in child processes, which start on demand. A task that crashes or hangs affects no other. */
export class ProcessPool<Task extends object, Result> {
  readonly #options: ProcessOptions;
  readonly #isReusable: (result: Result) => boolean;
  readonly #limit: LimitFunction;
  readonly #workers = new Set<Worker<Result>>();
  #closed = false;

  /** `isReusable` says whether a process that gave this result may take another task. */
  constructor(options: ProcessOptions, isReusable: (result: Result) => boolean = () => true) {
    this.#options = options;
    this.#isReusable = isReusable;
    this.#limit = pLimit(options.maxProcesses ?? 1);
  }

  /** `getTask` is called once a process is free, so that a task in the queue need hold no memory. */
  run(getTask: () => Task | Promise<Task>): Promise<Outcome<Result>> {
    return this.#limit(async () => {
      const task = await getTask();
      if (this.#closed) return { failure: "closed", started: false };
      const worker = this.#take();
      const outcome = await worker.run(task, this.#options.maxSecs);
      if ("result" in outcome && worker.alive && this.#isReusable(outcome.result)) {
        worker.idleTimer = setTimeout(() => this.#remove(worker), this.#options.idleMs).unref();
      } else await this.#remove(worker);
      return outcome;
    });
  }

  /** Fails the tasks in progress and in the queue. Resolves once every process has ended. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#workers].map((worker) => this.#remove(worker)));
  }

  #take(): Worker<Result> {
    for (const worker of this.#workers) if (!worker.alive && worker.idleTimer) this.#workers.delete(worker);
    const worker = [...this.#workers].find(({ idleTimer }) => idleTimer) ?? new Worker<Result>(this.#options);
    clearTimeout(worker.idleTimer);
    worker.idleTimer = undefined;
    this.#workers.add(worker);
    return worker;
  }

  async #remove(worker: Worker<Result>): Promise<void> {
    await worker.stop("closed");
    this.#workers.delete(worker);
  }
}
