import type { GuestMemory } from "../wasm/memory.ts";
import type { WasmSandbox } from "../wasm/sandbox.ts";
import type { ComponentCode } from "./code.ts";
import { Handles, MAX_HANDLES } from "./handles.ts";
import type { HostInterfaces, Scope } from "./scope.ts";

/** What a guest may pass at once beside a body of the largest size. */
const LIFT_ALLOWANCE_BYTES = 1024 * 1024;

/** About what the host spends on an item of a list, apart from its contents. */
const LIST_ITEM_BYTES = 32;

/** The canonical ABI refuses bad UTF-8, and a leading U+FEFF is a character like any other. */
const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function arrayIn({ data }: GuestMemory, Type: typeof Uint8Array, pointer: number, length: number): Uint8Array {
  return new Type(data.buffer, data.byteOffset + (pointer >>> 0), length >>> 0);
}

/** What the glue of one instance calls, under the name `$host`. See translate/glue.ts and glue-splices.ts for where. */
export class GlueHost {
  readonly handles = new Handles();
  /** The size of the string that was last lowered. */
  loweredBytes = 0;
  readonly #modules: Record<string, WebAssembly.Module>;
  readonly #interfaces: HostInterfaces;
  readonly #scope: Scope;
  readonly #sandbox: WasmSandbox;
  readonly #maxLiftedBytes: number;
  #liftedBytes = 0;

  constructor(
    modules: Record<string, WebAssembly.Module>,
    interfaces: HostInterfaces,
    scope: Scope,
    sandbox: WasmSandbox,
  ) {
    this.#modules = modules;
    this.#interfaces = interfaces;
    this.#scope = scope;
    this.#sandbox = sandbox;
    this.#maxLiftedBytes = scope.guest.maxBodyBytes + LIFT_ALLOWANCE_BYTES;
  }

  module(name: string): WebAssembly.Module | undefined {
    return this.#modules[name];
  }

  instantiate(module: WebAssembly.Module, imports: WebAssembly.Imports = {}): WebAssembly.Instance {
    return this.#sandbox.instantiate(module, imports);
  }

  /** A function that the host lacks fails the start-up by name, rather than some later request. */
  imports(): Record<string, object> {
    const link = (name: string): object =>
      new Proxy(this.#interfaces[name]?.(this.#scope) ?? {}, {
        get(members, member): unknown {
          if (member in members) return Reflect.get(members, member);
          throw new Error(`The gateway's ${name} has no ${String(member)}`);
        },
      });
    return Object.fromEntries((this.#scope.guest.code as ComponentCode).imports.map((name) => [name, link(name)]));
  }

  /** Runs as control crosses between guest and host, once the arguments have been lifted. */
  cross(): void {
    this.#liftedBytes = 0;
  }

  view(memory: WebAssembly.Memory): DataView {
    return this.#sandbox.memoryOf(memory).data;
  }

  /** For one number, at `address`. */
  viewToWrite(memory: WebAssembly.Memory, address: number): DataView {
    const guestMemory = this.#sandbox.memoryOf(memory);
    guestMemory.mark(address >>> 0, 1);
    return guestMemory.data;
  }

  /** Counts as written, whatever the glue does with it. */
  array(Type: typeof Uint8Array, memory: WebAssembly.Memory, pointer: number, length: number): ArrayBufferView {
    const guestMemory = this.#sandbox.memoryOf(memory);
    const array = arrayIn(guestMemory, Type, pointer, length);
    guestMemory.mark(pointer >>> 0, array.byteLength);
    return array;
  }

  /** A small copy shares its buffer with others. */
  liftBytes(memory: WebAssembly.Memory, pointer: number, length: number): Uint8Array {
    return Buffer.from(this.#view(memory, pointer, length));
  }

  liftString(memory: WebAssembly.Memory, pointer: number, length: number): string {
    return utf8.decode(this.#view(memory, pointer, length));
  }

  liftUtf16(memory: WebAssembly.Memory, pointer: number, length: number): string {
    return Buffer.from(this.#view(memory, pointer, length * 2)).toString("utf16le");
  }

  /** Gives the address. */
  lowerString(text: string, realloc: (...operands: number[]) => number, memory: WebAssembly.Memory): number {
    const length = Buffer.byteLength(text);
    const pointer = realloc(0, 0, 1, length);
    const guestMemory = this.#sandbox.memoryOf(memory);
    guestMemory.mark(pointer >>> 0, length);
    if (guestMemory.bytes.write(text, pointer >>> 0, length) < length) throw new RangeError("Out of bounds");
    this.loweredBytes = length;
    return pointer;
  }

  beforeList(length: number): void {
    this.#charge((length >>> 0) * LIST_ITEM_BYTES);
  }

  beforeNewHandle(table: number[]): void {
    if (Handles.isFull(table)) this.#scope.trap(`holds more than ${MAX_HANDLES} resources of one type`);
  }

  unknownHandle(): never {
    return this.#scope.trap("used a resource that it does not hold");
  }

  #view(memory: WebAssembly.Memory, pointer: number, length: number): Uint8Array {
    this.#charge(length >>> 0);
    return arrayIn(this.#sandbox.memoryOf(memory), Uint8Array, pointer, length);
  }

  /** The items of a list can all point at the same bytes, so the guest's memory limit does not bound their total. */
  #charge(bytes: number): void {
    this.#liftedBytes += bytes;
    if (this.#liftedBytes > this.#maxLiftedBytes) this.#scope.trap("handed over more than max_body_size_mb at once");
  }
}
