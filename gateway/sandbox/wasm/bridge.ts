/** Tiny wasm modules, for what JavaScript cannot do: put its own functions into a wasm table, and raise a trap. */
import { assemble, exportEntry, functionBody, functionType, Kind, name, Op, Section } from "./binary.ts";
import { HOOK_NAMES, HOOKS } from "./manifest.ts";

const reexporter = assemble([
  [Section.type, Object.values(HOOKS).map((hook) => functionType(...hook))],
  [Section.import, HOOK_NAMES.map((_, index) => [...name("hooks"), ...name(`${index}`), Kind.function, index])],
  [Section.export, HOOK_NAMES.map((_, index) => exportEntry(`${index}`, Kind.function, index))],
]);

/** `hooks` are in the order of `HOOKS`. */
export function installHooks(table: WebAssembly.Table, hooks: unknown[]): void {
  const { exports } = new WebAssembly.Instance(reexporter, { hooks } as unknown as WebAssembly.Imports);
  for (const slot of HOOK_NAMES.keys()) table.set(slot, exports[slot]);
}

const trapper = assemble([
  [Section.type, [functionType([], [])]],
  [Section.function, [[0]]],
  [Section.export, [exportEntry("trap", Kind.function, 0)]],
  [Section.code, [functionBody([Op.unreachable])]],
]);

/** Throws a `WebAssembly.RuntimeError` that, unlike one made in JavaScript, no `catch_all` in a guest can catch. */
export const trap = new WebAssembly.Instance(trapper).exports.trap as () => never;
