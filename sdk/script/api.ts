/** The part of `mik-sdk` that the gateway evaluates once, for all scripts. */
export * from "../http/index.ts";
export { CallError, type CallErrorCode, isCallError } from "./call-error.ts";
export { EmitError, type EmitErrorCode } from "./emit.ts";
export { script } from "./script.ts";
