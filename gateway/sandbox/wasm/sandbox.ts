import type { Budget } from "../thread/budget.ts";
import { PAGE_BYTES, type Signature } from "./binary.ts";
import { installHooks, trap } from "./bridge.ts";
import { Exported, HOOKS, type Hooks, type Manifest, manifestOf } from "./manifest.ts";
import { GuestMemory } from "./memory.ts";
import { type CoreFunction, SUSPEND, type Suspender } from "./suspender.ts";

/** For all of a guest's tables together. V8 spends about 32 bytes on each. */
const MAX_TABLE_ELEMENTS = 250_000;
const REFUSED = -1;
/** jco has an adapter reach its second memory through these imports. Each is one load or store, which fuel covers. */
const MEMORY_ACCESS = /^mem\d+ \w+$/;

/** A module needs more than its limits allow before it has run at all. The message gives both figures. */
export class TooLargeToStart extends Error {
  override readonly name = "TooLargeToStart";
}

export type SavedGlobals = (number | bigint)[];

/**
 * The core instances that make up one instance of a guest, under one budget and one memory limit. A guest that is
 * stopped throws a `WebAssembly.RuntimeError`, like any trap; the budget knows why.
 */
export class WasmSandbox {
  /** Set before each run. Until then, the guest is stopped at the first check. */
  budget: Pick<Budget, "check" | "denyMemory"> & { isPreempted?: boolean } = {
    check: () => false,
    denyMemory: () => undefined,
  };

  readonly #memoryLimitBytes: number;
  readonly #suspender: Suspender | undefined;
  readonly #memories = new Map<WebAssembly.Memory, GuestMemory>();
  readonly #globals: WebAssembly.Global[] = [];
  /** Whatever the instances export. Their functions meter themselves. */
  readonly #exported = new Set<unknown>();
  #tableElements = 0;
  /** Absent before the snapshot, and once something has changed that a reset cannot restore. */
  #snapshot: SavedGlobals | undefined;

  /** With a `suspender`, the guest can be suspended in a host function, and wherever it is checked. */
  constructor(memoryLimitBytes: number, suspender?: Suspender) {
    this.#memoryLimitBytes = memoryLimitBytes;
    this.#suspender = suspender;
  }

  /** The only way to read or write one of its instances' memories by the guest's addresses. */
  memoryOf(memory: WebAssembly.Memory): GuestMemory {
    return this.#memories.get(memory) as GuestMemory;
  }

  /** What the guest's memories take up now. */
  get memoryBytes(): number {
    let bytes = 0;
    for (const memory of this.#memories.values()) bytes += memory.allocatedBytes;
    return bytes;
  }

  /** Takes an instrumented module, and runs its start function under the budget. Throws `TooLargeToStart`. */
  instantiate(module: WebAssembly.Module, imports: WebAssembly.Imports = {}): WebAssembly.Instance {
    const manifest = manifestOf(module);
    this.#checkFits(manifest);
    this.#snapshot = undefined;
    const instance = new WebAssembly.Instance(module, this.#meterImports(module, manifest, imports));
    const { exports } = instance;

    for (let index = 0; index < manifest.globals; index++) {
      const global = exports[Exported.global(index)] as WebAssembly.Global;
      if (!this.#exported.has(global)) this.#globals.push(global);
    }
    const memories = Array.from({ length: manifest.memories }, (_, index) => {
      const memory = exports[Exported.memory(index)] as WebAssembly.Memory;
      const guestMemory = this.#memories.get(memory) ?? new GuestMemory(memory, module, manifest.isTracked);
      this.#memories.set(memory, guestMemory);
      return guestMemory;
    });
    for (const value of Object.values(exports)) this.#exported.add(value);

    const hooks = Object.values(this.#hooks(memories));
    const table = exports[Exported.hooks] as WebAssembly.Table;
    installHooks(table, this.#suspender?.wrap(Object.values(HOOKS), hooks) ?? hooks);
    (exports[Exported.start] as (() => void) | undefined)?.();
    return instance;
  }

  /** Records the state that `reset` returns to. */
  snapshot(): void {
    for (const memory of this.#memories.values()) memory.snapshot();
    this.#snapshot = this.saveGlobals();
  }

  /** Returns the guest to its snapshot. False if that is impossible or not worthwhile: it must then be discarded. */
  reset(): boolean {
    if (!this.#snapshot) return false;
    for (const memory of this.#memories.values()) if (!memory.reset()) return false;
    this.restoreGlobals(this.#snapshot);
    return true;
  }

  /** The result also fits any other sandbox of the same modules. */
  saveGlobals(): SavedGlobals {
    return this.#globals.map((global) => global.value);
  }

  restoreGlobals(saved: SavedGlobals): void {
    this.#globals.forEach((global, index) => {
      global.value = saved[index];
    });
  }

  #checkFits({ initialPages, initialTableElements }: Manifest): void {
    const neededBytes = this.#bytesAfterGrowing(initialPages);
    if (neededBytes > this.#memoryLimitBytes) {
      this.budget.denyMemory();
      const [needed, limit] = [neededBytes, this.#memoryLimitBytes].map((bytes) => +(bytes / 2 ** 20).toFixed(2));
      throw new TooLargeToStart(`It needs ${needed} MB of memory to start, and its limit is ${limit} MB`);
    }
    if (!this.#takeTableElements(initialTableElements)) {
      const needed = this.#tableElements + initialTableElements;
      throw new TooLargeToStart(`It needs ${needed} table elements to start, and the limit is ${MAX_TABLE_ELEMENTS}`);
    }
  }

  #bytesAfterGrowing(morePages: number): number {
    let pages = morePages;
    for (const memory of this.#memories.values()) pages += memory.pages;
    return pages * PAGE_BYTES;
  }

  #takeTableElements(elements: number): boolean {
    const fits = this.#tableElements + elements <= MAX_TABLE_ELEMENTS;
    if (fits) this.#tableElements += elements;
    else this.budget.denyMemory();
    return fits;
  }

  #check(): void {
    if (!this.budget.check()) trap();
    if (this.budget.isPreempted && this.#suspender?.canSuspend && !this.#suspender.awaited) throw SUSPEND;
  }

  /** A host function's cost in fuel is unknown, so each call to one, direct or indirect, checks the budget. */
  #meterImports(module: WebAssembly.Module, manifest: Manifest, imports: WebAssembly.Imports): WebAssembly.Imports {
    const linked: Record<string, Record<string, unknown>> = Object.create(null);
    const fromHost: { namespace: Record<string, unknown>; name: string; signature: Signature }[] = [];
    const metered: CoreFunction[] = [];
    const signatures = manifest.imports.values();
    for (const { module: from, name, kind } of WebAssembly.Module.imports(module)) {
      const value = imports[from]?.[name];
      const signature = kind === "function" ? signatures.next().value : undefined;
      const namespace = linked[from] ?? Object.create(null);
      linked[from] = namespace;
      namespace[name] = value;
      if (!signature || typeof value !== "function" || this.#exported.has(value) || MEMORY_ACCESS.test(name)) continue;
      fromHost.push({ namespace, name, signature });
      metered.push((...operands) => {
        this.#check();
        return value(...operands);
      });
    }
    const functions =
      this.#suspender?.wrap(
        fromHost.map(({ signature }) => signature),
        metered,
      ) ?? metered;
    for (const [index, { namespace, name }] of fromHost.entries()) namespace[name] = functions[index];
    return linked as WebAssembly.Imports;
  }

  /** In the order of `HOOKS`. */
  #hooks(memories: GuestMemory[]): Hooks {
    const memoryAt = (index: number): GuestMemory => memories[index] ?? trap();
    const taint = (): void => {
      this.#check();
      this.#snapshot = undefined;
    };
    return {
      refuel: () => this.#check(),
      memorySize: (memory) => memoryAt(memory).pages,
      memoryGrow: (pages, memory) => {
        this.#check();
        if (this.#bytesAfterGrowing(pages >>> 0) <= this.#memoryLimitBytes) return memoryAt(memory).grow(pages >>> 0);
        this.budget.denyMemory();
        return REFUSED;
      },
      tableGrow: (elements) => {
        taint();
        return this.#takeTableElements(elements >>> 0) ? elements : REFUSED;
      },
      taint,
    };
  }
}
