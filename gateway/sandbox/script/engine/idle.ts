import type { Guest } from "../../protocol.ts";
import { noteDiscarded } from "../../wasm/v8.ts";
import type { Build, PreludeName } from "./blueprint.ts";
import type { Engine } from "./engine.ts";

const MAX_IDLE_ENGINES = 128;
const MAX_IDLE_BYTES = 128 * 2 ** 20;
/** An engine whose heap grew beyond this is dropped, so that it does not push out many of ordinary size. */
const MAX_KEPT_HEAP_BYTES = 10 * 2 ** 20;
/** Static data, the stack in ordinary use, and the JavaScript around an instance. */
const OVERHEAD_BYTES = 512 * 1024;

function residentBytes(engine: Engine): number {
  return OVERHEAD_BYTES + engine.peakHeapBytes;
}

/** Guests with the same key may use an engine in turn, with no more than a reset in between. */
export function engineKey(
  { tenant, memoryLimitBytes }: Pick<Guest, "tenant" | "memoryLimitBytes">,
  build: Build,
  prelude: PreludeName,
): string {
  return `${memoryLimitBytes}:${build}:${prelude}:${tenant ?? ""}`;
}

/** For engines that any tenant may take, once they are scrubbed. The platform's scripts keep theirs apart. */
export function tenantsKey({ memoryLimitBytes }: Guest, prelude: PreludeName): string {
  return engineKey({ tenant: "*", memoryLimitBytes }, "tracked", prelude);
}

export function discard(engine: Engine): void {
  noteDiscarded(residentBytes(engine));
}

/** A thread's engines that have no job to run. */
export class IdleEngines {
  /** The last to be put is first to be taken, as its memory is still in the processor's cache. */
  readonly #stacks = new Map<string, Engine[]>();
  /** Each engine's key, longest idle first. */
  readonly #keys = new Map<Engine, string>();
  #bytes = 0;

  has(key: string): boolean {
    return this.#stacks.has(key);
  }

  take(key: string): Engine | undefined {
    return this.#remove(key, (stack) => stack.pop());
  }

  /**
   * When another engine would push out the oldest, gives that one's memory, wiped, if it has this limit. V8 starts a
   * full collection for nearly every new memory, which costs several times what the rest of an engine does.
   */
  reclaimMemory(memoryLimitBytes: number): WebAssembly.Memory | undefined {
    const [oldestKey] = this.#keys.values();
    const isFull = this.#keys.size >= MAX_IDLE_ENGINES || this.#bytes + 4 * OVERHEAD_BYTES > MAX_IDLE_BYTES;
    if (!isFull || !oldestKey?.startsWith(`${memoryLimitBytes}:`)) return undefined;
    const engine = this.#remove(oldestKey, (oldest) => oldest.shift()) as Engine;
    const memory = engine.wipe();
    if (!memory) discard(engine);
    return memory;
  }

  put(key: string, engine: Engine): void {
    if (engine.peakHeapBytes > MAX_KEPT_HEAP_BYTES) return discard(engine);
    const stack = this.#stacks.get(key);
    if (stack) stack.push(engine);
    else this.#stacks.set(key, [engine]);
    this.#keys.set(engine, key);
    this.#bytes += residentBytes(engine);

    while (this.#keys.size > MAX_IDLE_ENGINES || this.#bytes > MAX_IDLE_BYTES) {
      const [oldestKey] = this.#keys.values();
      discard(this.#remove(oldestKey as string, (oldest) => oldest.shift()) as Engine);
    }
  }

  #remove(key: string, pick: (stack: Engine[]) => Engine | undefined): Engine | undefined {
    const stack = this.#stacks.get(key);
    const engine = stack && pick(stack);
    if (!engine) return undefined;
    if (stack.length === 0) this.#stacks.delete(key);
    this.#keys.delete(engine);
    this.#bytes -= residentBytes(engine);
    return engine;
  }
}
