/** The part of `mik-sdk` that the gateway evaluates once, for all scripts. */

export { EmitError, type EmitErrorCode } from "../capabilities/events.ts";
export * from "../http/index.ts";
export { script } from "../routing/script.ts";
export { CallError, type CallErrorCode, isCallError } from "./call-error.ts";
