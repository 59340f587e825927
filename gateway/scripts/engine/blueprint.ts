import type { HostRefId, IntrinsicsFlags } from "quickjs-emscripten";
import type { Entries } from "../../../sdk/script/bridge.ts";
import { SDK_MODULE } from "../../bundling/script-code.ts";
import { findLayout, type Image, type Layout, takeImage, verifyLayout } from "./image.ts";
import { createMachine, MIN_MEMORY_BYTES } from "./machine.ts";
import { type Handle, MAX_ARGUMENTS, Realm, type RealmPointers } from "./realm.ts";

/** About 5,000 nested calls, and well within a thread's native stack. */
const MAX_STACK_BYTES = 2 ** 20;

const ALL_INTRINSICS = 0 as IntrinsicsFlags;

const ENTRY_NAMES: (keyof Entries)[] = ["load", "handle", "describe", "answer", "refuse", "tick"];

/** All that a thread needs to make engines. It is cloneable. */
export interface Blueprint {
  wasm: WebAssembly.Module;
  layout: Layout;
  pointers: RealmPointers;
  entries: Record<keyof Entries, Handle>;
  /** The host's functions. The guest calls one by its place here, counted from 1. */
  nativeNames: string[];
  /** The prelude has run, and no script has. */
  base: Image;
}

/** Starts QuickJS once and runs the prelude in it, so that no thread and no script has to. */
export async function createBlueprint(
  wasm: WebAssembly.Module,
  prelude: string,
  nativeNames: string[],
): Promise<Blueprint> {
  let layout: Layout = { heapStart: 0, heapEndAddress: 0 };
  const machine = await createMachine(wasm, MIN_MEMORY_BYTES, (memory, enclosure) => {
    layout = findLayout(memory, enclosure);
  });
  const { ffi } = machine;
  const runtime = ffi.QTS_NewRuntime();
  ffi.QTS_RuntimeSetMaxStackSize(runtime, MAX_STACK_BYTES);
  const context = ffi.QTS_NewContext(runtime, ALL_INTRINSICS);
  const pointers = { runtime, context, scratch: machine.allocate(4 * MAX_ARGUMENTS) };
  const realm = new Realm(machine, pointers);

  const natives = ffi.QTS_NewObject(context);
  for (const [index, name] of nativeNames.entries()) {
    const native = ffi.QTS_NewFunction(context, name, 0, false, (index + 1) as HostRefId);
    ffi.QTS_SetProp(context, natives, realm.write(name), native);
  }
  const connect = realm.property(realm.evaluateModule(SDK_MODULE, prelude), "connect");
  const connected = realm.call(connect, [natives]);
  const entries = Object.fromEntries(ENTRY_NAMES.map((name) => [name, realm.property(connected, name)]));

  const base = takeImage(machine, layout);
  verifyLayout(machine, layout);
  return { wasm, layout, pointers, entries: entries as Blueprint["entries"], nativeNames, base };
}
