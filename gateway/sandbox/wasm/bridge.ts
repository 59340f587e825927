/** Two tiny wasm modules, for what JavaScript cannot do: put its own functions into a wasm table, and raise a trap. */
import { exportEntry, functionBody, functionType, HEADER, Kind, name, Op, Section, sized, vector } from "./binary.ts";
import { HOOK_NAMES, HOOKS, type Hooks } from "./manifest.ts";

function assemble(sections: [id: number, entries: number[][]][]): WebAssembly.Module {
  const bytes = sections.flatMap(([id, entries]) => [id, ...sized(vector(entries))]);
  return new WebAssembly.Module(Uint8Array.from([...HEADER, ...bytes]));
}

const reexporter = assemble([
  [Section.type, Object.values(HOOKS)],
  [Section.import, HOOK_NAMES.map((hook, index) => [...name("hooks"), ...name(hook), Kind.function, index])],
  [Section.export, HOOK_NAMES.map((hook, index) => exportEntry(hook, Kind.function, index))],
]);

export function installHooks(table: WebAssembly.Table, hooks: Hooks): void {
  const { exports } = new WebAssembly.Instance(reexporter, { hooks: { ...hooks } });
  for (const [slot, hook] of HOOK_NAMES.entries()) table.set(slot, exports[hook]);
}

const trapper = assemble([
  [Section.type, [functionType([], [])]],
  [Section.function, [[0]]],
  [Section.export, [exportEntry("trap", Kind.function, 0)]],
  [Section.code, [functionBody([Op.unreachable])]],
]);

/** Throws a `WebAssembly.RuntimeError` that, unlike one made in JavaScript, no `catch_all` in a guest can catch. */
export const trap = new WebAssembly.Instance(trapper).exports.trap as () => never;
