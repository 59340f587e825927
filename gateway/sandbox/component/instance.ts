import type { Fault } from "../../core/fault.ts";
import type { CapabilityTable } from "../channel.ts";
import type { Guest } from "../protocol.ts";
import type { ThreadJob } from "../thread/job.ts";
import { TooLargeToStart, WasmSandbox } from "../wasm/sandbox.ts";
import { type Completion, HAS_JSPI, Suspender } from "../wasm/suspender.ts";
import { noteDiscarded } from "../wasm/v8.ts";
import { callJobHandler, type JobHandler } from "./channel.ts";
import type { ComponentCode, CoreCall, HandlerCall } from "./code.ts";
import { type CoreHandler, callCoreHandler } from "./core-handler.ts";
import { GlueHost } from "./glue-host.ts";
import { hostInterfaces } from "./imports.ts";
import { Scope } from "./scope.ts";
import { callIncomingHandler, type IncomingHandler } from "./wasi/http/incoming-handler.ts";

/**
 * A reset instance is replaced now and then all the same, so that nothing can build up in it unnoticed. Not often, since
 * V8 then optimises its glue anew.
 */
const MAX_RESETS = 250_000;

export type Glue = (host: GlueHost) => Record<string, unknown>;

/** One instance of a component. It starts during its first job, under that job's limits. */
export class Instance {
  readonly modules: ComponentCode["modules"];
  readonly sandbox: WasmSandbox;
  /** Whether it may serve another job, now that one has finished. */
  isReusable = false;
  readonly #guest: Guest<ComponentCode>;
  readonly #glue: Glue;
  readonly #capabilities: CapabilityTable;
  readonly #suspender: Suspender | undefined;
  readonly #scope: Scope;
  readonly #host: GlueHost;
  #handler: unknown;
  /** Of the job in progress. */
  #call: HandlerCall<Fault | undefined> | undefined;
  #resetsLeft = 0;
  #trapped = false;

  /** `modules` are one of the two sets in the guest's code. */
  constructor(
    guest: Guest<ComponentCode>,
    modules: ComponentCode["modules"],
    glue: Glue,
    capabilities: CapabilityTable,
  ) {
    this.modules = modules;
    this.#capabilities = capabilities;
    this.#guest = guest;
    this.#glue = glue;
    this.#suspender = HAS_JSPI ? new Suspender() : undefined;
    this.#scope = new Scope(guest, this.#suspender);
    this.sandbox = new WasmSandbox(guest.memoryLimitBytes, this.#suspender);
    this.#host = new GlueHost(modules, hostInterfaces(capabilities), this.#scope, this.sandbox);
  }

  /** Runs the job to its end, and blocks the thread whenever it waits. */
  serve(job: ThreadJob): void {
    const entry = this.#begin(job);
    if (!entry) return;
    let completion: Completion;
    try {
      completion = { value: entry[0](...entry[1]) };
    } catch (thrown) {
      completion = { thrown };
    }
    this.#complete(job, completion);
  }

  /** Begins the job or goes on with it, until it ends or its guest is suspended. Needs JSPI. */
  async proceed(job: ThreadJob): Promise<void> {
    const suspender = this.#suspender as Suspender;
    let completion: Completion | undefined;
    if (this.#call) {
      const awaited = this.#scope.catchUp();
      completion = this.#scope.isWaiting ? undefined : await suspender.resume(awaited);
    } else {
      const entry = this.#begin(job);
      completion = entry && (await suspender.enter(...entry));
    }
    if (completion) this.#complete(job, completion);
  }

  /** A guest that is suspended runs no further. */
  discard(): void {
    this.#suspender?.abandon();
    this.#scope.end();
    noteDiscarded(this.sandbox.memoryBytes);
  }

  /** Gives the core function to call, unless the job has ended without it. */
  #begin(job: ThreadJob): CoreCall | undefined {
    this.sandbox.budget = job.budget;
    this.#scope.begin(job);
    this.#call = this.#run(job);
    const step = this.#call.next();
    return step.done ? void this.#finish(job, step.value) : step.value;
  }

  #complete(job: ThreadJob, completion: Completion): void {
    const call = this.#call as HandlerCall<Fault | undefined>;
    const last = "thrown" in completion ? call.throw(completion.thrown) : call.next(completion.value);
    this.#finish(job, last.value as Fault | undefined);
  }

  #finish(job: ThreadJob, fault: Fault | undefined): void {
    this.#call = undefined;
    this.#scope.end();
    job.finish(job.budget.fault ?? fault);
    const isSound = !this.#trapped && !job.budget.fault && !job.budget.memoryDenied;
    this.isReusable = isSound && (this.#guest.isolation === "shared" ? this.#hasRoom() : this.#reset());
  }

  *#run(job: ThreadJob): HandlerCall<Fault | undefined> {
    try {
      this.#handler ??= this.#start();
      if (!job.request) return void job.respond({ status: 200, headers: [], body: new Uint8Array(0) });
      const { handler, streams } = this.#guest.code;
      if (handler.startsWith("mik:host/job")) {
        return void (yield* callJobHandler(this.#handler as JobHandler, this.#capabilities, job));
      }
      return streams
        ? yield* callIncomingHandler(this.#handler as IncomingHandler, job.request, this.#scope)
        : yield* callCoreHandler(this.#handler as CoreHandler, job.request, this.#scope);
    } catch (thrown) {
      this.#trapped = true;
      return this.#explain(thrown, job);
    }
  }

  #start(): unknown {
    const handler = this.#glue(this.#host)[this.#guest.code.handler];
    // A generator seeded at start-up would give every request the same numbers, so such a guest starts anew each time.
    if (this.#guest.isolation === "request" && !this.#scope.drewRandomness && this.#host.handles.snapshot()) {
      this.sandbox.snapshot();
      this.#resetsLeft = MAX_RESETS;
    }
    return handler;
  }

  #reset(): boolean {
    if (this.#resetsLeft-- === 0) return false;
    this.#host.handles.reset();
    this.#scope.heldBytes = 0;
    return this.sandbox.reset();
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
