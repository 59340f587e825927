export type { Log } from "./capabilities/log.ts";
export type { StepContext, StepOptions } from "./capabilities/steps.ts";
export { z } from "./routing/schema/zod.ts";
export type { ScriptContract } from "./routing/script.ts";
export * from "./runtime/api.ts";
export type { Env, ModuleRoute, Modules, Secrets } from "./runtime/project.ts";
export type { CallOptions, Handler, Host, Query, Script, ScriptRequest } from "./runtime/types.ts";
