import type { CoreFunction } from "../wasm/suspender.ts";

/** A component, taken apart into core modules and the JavaScript that joins them to the host. */
export interface Translation<Module = Uint8Array> {
  /** The body of a function that takes a `GlueHost` named `$host` and returns the exports of a new instance. */
  glue: string;
  /** Instrumented core modules, by the names that the glue uses. */
  modules: Record<string, Module>;
  /** The same, recording their writes so that a reset puts back only those. Undefined if they cannot. */
  trackedModules: Record<string, Module> | undefined;
  /** The host interfaces that the glue calls, without their versions. */
  imports: string[];
  /** The full name of the exported interface that takes requests. */
  handler: string;
  /** True for `wasi:http`, whose request body may be a pipe. */
  streams: boolean;
  /** The component's own custom sections whose names start with `mik:`. */
  sections: Record<string, string>;
}

/** A component ready to run. It can be sent to another thread. */
export interface ComponentCode extends Translation<WebAssembly.Module> {
  sizeBytes: number;
}

export type CoreCall = [core: CoreFunction, operands: unknown[]];

/** A call of an exported handler. It yields once, for the host to call the core function and give it the result. */
export type HandlerCall<Result = void> = Generator<CoreCall, Result, unknown>;
