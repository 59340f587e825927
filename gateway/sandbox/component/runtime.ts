import type { CapabilityTable } from "../channel.ts";
import type { Guest } from "../protocol.ts";
import type { LoadedGuest, PinnedJob, Runtime } from "../runtime.ts";
import type { ThreadJob } from "../thread/job.ts";
import { HAS_JSPI } from "../wasm/suspender.ts";
import type { ComponentCode } from "./code.ts";
import { type Glue, Instance } from "./instance.ts";

/** For a thread's idle instances beyond each module's first, which only jobs that were suspended leave behind. */
const MAX_SPARE_BYTES = 256 * 2 ** 20;

/** A module stops recording its writes when its usual call passes the first, and starts again below the second. */
const LONG_CALL_MS = 2;
const SHORT_CALL_MS = 1;
/** The weight of the latest call in a module's usual time. One long call may only have been a pause of the thread. */
const SMOOTHING = 1 / 16;
const MAX_COUNTED_MS = 8;

/** What the modules on one thread have in common. */
interface Shared {
  capabilities: CapabilityTable;
  /** Longest idle first, each with its module. */
  spares: Map<Instance, LoadedComponent>;
  spareBytes: number;
}

export function createComponentRuntime(capabilities: CapabilityTable): Runtime<ComponentCode> {
  const shared = { capabilities, spares: new Map(), spareBytes: 0 };
  return (guest) => new LoadedComponent(guest, shared);
}

class LoadedComponent implements LoadedGuest {
  readonly #guest: Guest<ComponentCode>;
  readonly #shared: Shared;
  readonly #glue: Glue;
  /** The last to be put is first to be taken, as its memory is still in the processor's cache. */
  readonly #idle: Instance[] = [];
  #usualMs = 0;
  #computes = false;
  #unloaded = false;

  constructor(guest: Guest<ComponentCode>, shared: Shared) {
    this.#guest = guest;
    this.#shared = shared;
    this.#glue = new Function("$host", guest.code.glue) as Glue;
  }

  start(job: ThreadJob, maySuspend = true): PinnedJob | undefined {
    const instance = this.#take() ?? new Instance(this.#guest, this.#modules, this.#glue, this.#shared.capabilities);
    if (HAS_JSPI && maySuspend) return this.#pin(job, instance);
    instance.serve(job);
    this.#release(job, instance);
    return undefined;
  }

  unload(): void {
    this.#unloaded = true;
    this.#dropIdle();
  }

  get #modules(): ComponentCode["modules"] {
    const { code, isolation } = this.#guest;
    return (isolation === "request" && !this.#computes && code.trackedModules) || code.modules;
  }

  #pin(job: ThreadJob, instance: Instance): PinnedJob {
    return {
      memoryBytes: () => instance.sandbox.memoryBytes,
      proceed: async () => {
        await instance.proceed(job);
        if (job.finished) this.#release(job, instance);
      },
      abandon: () => instance.discard(),
    };
  }

  #take(): Instance | undefined {
    const instance = this.#idle.pop();
    if (instance && this.#shared.spares.delete(instance)) this.#shared.spareBytes -= instance.sandbox.memoryBytes;
    return instance;
  }

  #release(job: ThreadJob, instance: Instance): void {
    const before = this.#modules;
    this.#usualMs += SMOOTHING * (Math.min(job.budget.cpuUsedMs, MAX_COUNTED_MS) - this.#usualMs);
    this.#computes = this.#usualMs > (this.#computes ? SHORT_CALL_MS : LONG_CALL_MS);
    if (this.#modules !== before) this.#dropIdle();
    if (!instance.isReusable || this.#unloaded || instance.modules !== this.#modules) return instance.discard();
    if (this.#idle.push(instance) > 1) this.#countSpare(instance);
  }

  #countSpare(instance: Instance): void {
    const shared = this.#shared;
    shared.spares.set(instance, this);
    shared.spareBytes += instance.sandbox.memoryBytes;
    for (const owner of shared.spares.values()) {
      if (shared.spareBytes <= MAX_SPARE_BYTES) return;
      owner.#take()?.discard();
    }
  }

  #dropIdle(): void {
    while (this.#idle.length > 0) this.#take()?.discard();
  }
}
