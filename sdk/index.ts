export * from "./http/index.ts";
export { CallError, isCallError } from "./script/call-error.ts";
export type { Env, ModuleRoute, Modules, Secrets } from "./script/project.ts";
export { script } from "./script/script.ts";
export type { CallErrorCode, CallOptions, Handler, Host, Log, Query, Script, ScriptRequest } from "./script/types.ts";
