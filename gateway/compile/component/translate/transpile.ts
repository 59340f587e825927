/** The only file that calls jco's transpiler. Newer versions make every call pay for WASI 0.3, hence the pin. */
import { Refusal } from "./refusal.ts";

export interface Transpiled {
  /** An ES module that exports `instantiate(getCoreModule, imports, instantiateCore)`. */
  glue: string;
  modules: [name: string, wasm: Uint8Array][];
  /** What the component really calls, without versions. Interfaces that it imports only for types are left out. */
  imports: string[];
}

export async function transpile(component: Uint8Array): Promise<Transpiled> {
  // Loading takes a second, which a file refused for its outline need not wait for.
  const { transpileBytes } = await import("@bytecodealliance/jco-transpile");
  const { files, imports } = await transpileBytes(component, {
    name: "component",
    instantiation: "sync",
    importBindings: "js",
    emitTypescriptDeclarations: false,
    nodejsCompat: false,
    base64Cutoff: 0,
  }).catch((error: Error) => {
    const reason = error.message.split("\n").map((line) => line.trim());
    throw new Refusal(`is not a component that jco can translate: ${reason.filter(Boolean).join(" ")}`);
  });
  return {
    glue: new TextDecoder().decode(files["component.js"]),
    modules: Object.entries(files).filter(([name]) => name.endsWith(".wasm")),
    imports,
  };
}
