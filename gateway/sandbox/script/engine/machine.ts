import { type QuickJSEmscriptenModule, type QuickJSFFI, RELEASE_SYNC } from "quickjs-emscripten";
import { PAGE_BYTES } from "../../wasm/binary.ts";
import { WasmSandbox } from "../../wasm/sandbox.ts";
import { Comparer, type Region } from "./comparer.ts";
import { WrittenMemory } from "./written.ts";

/** The build does not start with less, and cannot address more. */
export const MIN_MEMORY_BYTES = 16 * 2 ** 20;
const MAX_MEMORY_BYTES = 2 ** 31;

const BLANK = Buffer.alloc(PAGE_BYTES);

/** For the steps that run none of a script's code. */
export const UNLIMITED: WasmSandbox["budget"] = { check: () => true, denyMemory: () => undefined };

/** One wasm instance of QuickJS, with a memory of its own. */
export class Machine {
  readonly sandbox: WasmSandbox;
  readonly module: QuickJSEmscriptenModule;
  readonly ffi: QuickJSFFI;
  /** Whoever writes to the memory from outside must tell this. */
  readonly written: WrittenMemory;
  readonly #memory: WebAssembly.Memory;
  #view: Buffer;
  #words: Int32Array;
  #comparer: Comparer | undefined;

  constructor(
    sandbox: WasmSandbox,
    memory: WebAssembly.Memory,
    written: WrittenMemory,
    module: QuickJSEmscriptenModule,
    ffi: QuickJSFFI,
  ) {
    this.written = written;
    this.sandbox = sandbox;
    this.module = module;
    this.ffi = ffi;
    this.#memory = memory;
    this.#view = Buffer.from(memory.buffer);
    this.#words = new Int32Array(memory.buffer);
  }

  /** The whole memory. Valid until the next call into wasm, which may grow it. */
  get bytes(): Buffer {
    if (this.#view.length === 0) this.#view = Buffer.from(this.#memory.buffer);
    return this.#view;
  }

  /** The same, as words. */
  get words(): Int32Array {
    if (this.#words.length === 0) this.#words = new Int32Array(this.#memory.buffer);
    return this.#words;
  }

  /** A machine only ever has one base. */
  comparer(base: Region[]): Comparer {
    this.#comparer ??= new Comparer(this.#memory, base);
    return this.#comparer;
  }

  /** Ends the machine, and gives its memory with every byte zero, as a new one is. Undefined if it has grown. */
  wipe(): WebAssembly.Memory | undefined {
    const { bytes } = this;
    if (bytes.length > MIN_MEMORY_BYTES) return undefined;
    // Pages that were never written are only read, so that they stay out of the resident set.
    for (let start = 0; start < bytes.length; start += BLANK.length) {
      const end = start + BLANK.length;
      if (bytes.compare(BLANK, 0, BLANK.length, start, end) !== 0) bytes.fill(0, start, end);
    }
    return this.#memory;
  }

  /** The caller frees it. */
  allocate(sizeBytes: number): number {
    const address = this.module._malloc(sizeBytes);
    return address === 0 ? outOfMemory(this.sandbox) : address;
  }
}

function outOfMemory(sandbox: WasmSandbox): never {
  sandbox.budget.denyMemory();
  throw new RangeError("Out of memory");
}

/** Import names are minified. The one that calls the host's functions is alone in taking this many operands. */
const HOST_CALL_OPERANDS = 5;

/**
 * Emscripten grows the memory by 5% at least, and gives up if that would pass the limit. Once it has been grown to the size
 * that is needed, Emscripten's next try asks for nothing more, and renews its views.
 */
function growExactly(memory: WebAssembly.Memory, neededBytes: number): boolean {
  try {
    memory.grow(Math.ceil(((neededBytes >>> 0) - memory.buffer.byteLength) / PAGE_BYTES));
    return true;
  } catch {
    return false;
  }
}

/**
 * Left alone, QuickJS turns a refused allocation into an exception that the script can catch, and goes on with no room
 * to report anything. The import that grows memory is alone in answering `false`.
 *
 * Emscripten's other imports, such as the one for local time, write where their operands point and set no card.
 */
function guardImports(
  imports: WebAssembly.Imports,
  memory: WebAssembly.Memory,
  sandbox: WasmSandbox,
  written: WrittenMemory,
): WebAssembly.Imports {
  const guard = (value: WebAssembly.ImportValue): WebAssembly.ImportValue => {
    if (typeof value !== "function") return value;
    return (...operands: unknown[]): unknown => {
      if (operands.length > 0 && operands.length !== HOST_CALL_OPERANDS) written.markAll();
      const result = value(...operands);
      if (result !== false) return result;
      return (growExactly(memory, operands[0] as number) && value(...operands)) || outOfMemory(sandbox);
    };
  };
  const guarded = Object.entries(imports).map(([from, values]) => [
    from,
    Object.fromEntries(Object.entries(values).map(([name, value]) => [name, guard(value)])),
  ]);
  return Object.fromEntries(guarded);
}

export interface MachineOptions {
  /** From `wipe`, of a machine with the same limit. */
  wiped?: WebAssembly.Memory;
  /** Whether the wasm sets cards. */
  tracksWrites?: boolean;
  /** Sees the instance as the module's data segments left it, before any of its code has run. */
  beforeStart?(memory: WebAssembly.Memory, sandbox: WasmSandbox): void;
}

export async function createMachine(
  wasm: WebAssembly.Module,
  memoryLimitBytes: number,
  { wiped, tracksWrites = false, beforeStart }: MachineOptions = {},
): Promise<Machine> {
  const [loader, Ffi] = await Promise.all([RELEASE_SYNC.importModuleLoader(), RELEASE_SYNC.importFFI()]);
  if (typeof loader !== "function") throw new TypeError("quickjs-emscripten gave no module loader");
  const limitBytes = Math.min(Math.max(memoryLimitBytes, MIN_MEMORY_BYTES), MAX_MEMORY_BYTES);
  const pages = { initial: MIN_MEMORY_BYTES / PAGE_BYTES, maximum: Math.floor(limitBytes / PAGE_BYTES) };
  const memory = wiped ?? new WebAssembly.Memory(pages);
  const sandbox = new WasmSandbox(limitBytes);
  sandbox.budget = UNLIMITED;
  const written = new WrittenMemory(memory, tracksWrites);

  const options = {
    wasmMemory: memory,
    // The C library's own output is not the script's log.
    print: (): void => undefined,
    printErr: (): void => undefined,
    instantiateWasm(imports: WebAssembly.Imports, onSuccess: (instance: WebAssembly.Instance) => void) {
      const instance = sandbox.instantiate(wasm, guardImports(imports, memory, sandbox, written));
      beforeStart?.(memory, sandbox);
      onSuccess(instance);
      return instance.exports;
    },
  };
  const module = await loader(options);
  return new Machine(sandbox, memory, written, module, new Ffi(module));
}
