/** A bundled script: one ES module, which imports nothing but `SDK_MODULE`. */
export interface ScriptCode {
  source: string;
}

/** What the engine calls the SDK, which it has evaluated before any script. */
export const SDK_MODULE = "mik:sdk";

/** What the engine calls a script, in stacks. */
export const SCRIPT_MODULE = "script.js";
