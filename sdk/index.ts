export type { Log } from "./globals/log.ts";
export { z } from "./schema/zod.ts";
export * from "./script/api.ts";
export type { Env, ModuleRoute, Modules, Secrets } from "./script/project.ts";
export type { ScriptContract } from "./script/script.ts";
export type { StepContext, StepOptions } from "./script/step-protocol.ts";
export type { CallOptions, Handler, Host, Query, Script, ScriptRequest } from "./script/types.ts";
