export * from "./script/api.ts";
export type { Env, ModuleRoute, Modules, Secrets } from "./script/project.ts";
export type { CallErrorCode, CallOptions, Handler, Host, Log, Query, Script, ScriptRequest } from "./script/types.ts";
