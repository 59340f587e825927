/** The contract between the rewriter and the sandbox: an instrumented module's manifest, added exports and hooks. */
import { type Signature, Type } from "./binary.ts";

/** Changes whenever the rewriter's output does, so it belongs in the key of any cache of instrumented modules. */
export const INSTRUMENT_VERSION = 5;

/** Names the custom section that holds the manifest, as JSON, and starts the name of every added export. */
export const NAMESPACE = "mik.sandbox";

export interface Manifest {
  version: number;
  /** What instantiating the module allocates. */
  initialPages: number;
  initialTableElements: number;
  /** How many of each are exported through `Exported`. */
  memories: number;
  globals: number;
  /** Of its imported functions, in order. */
  imports: Signature[];
  /** Whether it sets `COMPONENT_CARDS`. Their pages are not among `initialPages`. */
  isTracked: boolean;
}

export const Exported = {
  /** The table that the sandbox fills with `HOOKS`. */
  hooks: `${NAMESPACE}.hooks`,
  /** The start function, if there was one. It cannot run until the hooks are in place. */
  start: `${NAMESPACE}.start`,
  memory: (index: number): string => `${NAMESPACE}.memory.${index}`,
  global: (index: number): string => `${NAMESPACE}.global.${index}`,
};

/** What instrumented code asks of its sandbox. Any of them may stop the guest. */
export interface Hooks {
  /** The fuel has run out. */
  refuel(): void;
  memorySize(memory: number): number;
  memoryGrow(pages: number, memory: number): number;
  /** Returns the operand for `table.grow`: `elements`, or a number so large that it fails. */
  tableGrow(elements: number): number;
  /** The guest is about to change something that a reset cannot restore. */
  taint(): void;
}

/** The wasm type of each hook, in the order of the table. */
export const HOOKS: Record<keyof Hooks, Signature> = {
  refuel: [[], []],
  memorySize: [[Type.i32], [Type.i32]],
  memoryGrow: [[Type.i32, Type.i32], [Type.i32]],
  tableGrow: [[Type.i32], [Type.i32]],
  taint: [[], []],
};

export const HOOK_NAMES = Object.keys(HOOKS) as (keyof Hooks)[];

const manifests = new WeakMap<WebAssembly.Module, Manifest>();

export function manifestOf(module: WebAssembly.Module): Manifest {
  const known = manifests.get(module);
  if (known) return known;
  const [section] = WebAssembly.Module.customSections(module, NAMESPACE);
  const manifest: Manifest | undefined = section && JSON.parse(Buffer.from(section).toString());
  if (manifest?.version !== INSTRUMENT_VERSION) {
    throw new Error("A sandbox runs only modules that this version of the gateway has instrumented");
  }
  manifests.set(module, manifest);
  return manifest;
}
