import type { Fault } from "../../core/fault.ts";
import type { CapabilityTable } from "../channel.ts";
import type { Guest } from "../protocol.ts";
import type { Runtime } from "../runtime.ts";
import type { ThreadJob } from "../thread/job.ts";
import { TooLargeToStart, WasmSandbox } from "../wasm/sandbox.ts";
import { noteDiscarded } from "../wasm/v8.ts";
import { callJobHandler, type JobHandler } from "./channel.ts";
import type { ComponentCode } from "./code.ts";
import { type CoreHandler, callCoreHandler } from "./core-handler.ts";
import { GlueHost } from "./glue-host.ts";
import { hostInterfaces } from "./imports.ts";
import { Scope } from "./scope.ts";
import { callIncomingHandler, type IncomingHandler } from "./wasi/http/incoming-handler.ts";

/** A reset instance is replaced now and then all the same, so that nothing can build up in it unnoticed. */
const MAX_RESETS = 10_000;

type Glue = (host: GlueHost) => Record<string, unknown>;

/** One instance of a component. It starts during its first job, under that job's limits. */
class Instance {
  readonly #guest: Guest<ComponentCode>;
  readonly #glue: Glue;
  readonly #capabilities: CapabilityTable;
  readonly #scope: Scope;
  readonly #sandbox: WasmSandbox;
  readonly #host: GlueHost;
  #handler: unknown;
  #resetsLeft = 0;
  #trapped = false;

  constructor(guest: Guest<ComponentCode>, glue: Glue, capabilities: CapabilityTable) {
    this.#capabilities = capabilities;
    this.#guest = guest;
    this.#glue = glue;
    this.#scope = new Scope(guest);
    this.#sandbox = new WasmSandbox(guest.memoryLimitBytes);
    this.#host = new GlueHost(guest.code, hostInterfaces(capabilities), this.#scope, this.#sandbox);
  }

  /** Runs the job to its end and finishes it. False if the instance must serve no other. */
  serve(job: ThreadJob): boolean {
    this.#sandbox.budget = job.budget;
    this.#scope.begin(job);
    const fault = this.#run(job);
    this.#scope.end();
    job.finish(job.budget.fault ?? fault);
    if (this.#trapped || job.budget.fault || job.budget.memoryDenied) return false;
    return this.#guest.isolation === "shared" ? this.#hasRoom() : this.#reset();
  }

  discard(): void {
    noteDiscarded(this.#sandbox.memoryBytes);
  }

  #run(job: ThreadJob): Fault | undefined {
    try {
      this.#handler ??= this.#start();
      if (!job.request) return void job.respond({ status: 200, headers: [], body: new Uint8Array(0) });
      const { handler, streams } = this.#guest.code;
      if (handler.startsWith("mik:host/job"))
        return callJobHandler(this.#handler as JobHandler, this.#capabilities, job);
      return streams
        ? callIncomingHandler(this.#handler as IncomingHandler, job.request, this.#scope)
        : callCoreHandler(this.#handler as CoreHandler, job.request, this.#scope);
    } catch (thrown) {
      this.#trapped = true;
      return this.#explain(thrown, job);
    }
  }

  #start(): unknown {
    const handler = this.#glue(this.#host)[this.#guest.code.handler];
    // A generator seeded at start-up would give every request the same numbers, so such a guest starts anew each time.
    if (this.#guest.isolation === "request" && !this.#scope.drewRandomness && this.#host.handles.snapshot()) {
      this.#sandbox.snapshot();
      this.#resetsLeft = MAX_RESETS;
    }
    return handler;
  }

  #reset(): boolean {
    if (this.#resetsLeft-- === 0) return false;
    this.#host.handles.reset();
    this.#scope.heldBytes = 0;
    return this.#sandbox.reset();
  }

  /** Retires a shared instance that leaks host resources, before a request fails for it. */
  #hasRoom(): boolean {
    return !this.#host.handles.crowded && this.#scope.heldBytes < this.#scope.maxHeldBytes / 2;
  }

  #explain(thrown: unknown, { budget }: ThreadJob): Fault {
    if (this.#scope.fault && !budget.memoryDenied) return this.#scope.fault;
    const cause = thrown instanceof Error && !(thrown instanceof TooLargeToStart) ? thrown.stack : String(thrown);
    const fault: Fault = { code: "HANDLER_ERROR", detail: "The module trapped.", cause };
    if (budget.memoryDenied) return { ...fault, detail: "The module ran out of memory.", limit: "memory" };
    return this.#handler ? fault : { ...fault, detail: "The module failed to start." };
  }
}

/** A component's job keeps its thread until it ends, so one instance of it on each thread is enough. */
export function createComponentRuntime(capabilities: CapabilityTable): Runtime<ComponentCode> {
  return (guest) => {
    let glue: Glue | undefined;
    let idle: Instance | undefined;
    let unloaded = false;

    return {
      start(job): undefined {
        glue ??= new Function("$host", guest.code.glue) as Glue;
        const instance = idle ?? new Instance(guest, glue, capabilities);
        idle = undefined;
        if (instance.serve(job) && !unloaded) idle = instance;
        else instance.discard();
      },
      unload(): void {
        unloaded = true;
        idle?.discard();
        idle = undefined;
      },
    };
  };
}
