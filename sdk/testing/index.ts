export { failWith, type Mock, type RecordedCall } from "../capabilities/call.ts";
export type { EmittedEvent } from "../capabilities/events.ts";
export type { RecordedFetch } from "../capabilities/fetch.ts";
export type { RecordedHook, TestHook } from "../capabilities/hooks.ts";
export type { RecordedStep } from "../capabilities/steps.ts";
export * from "./host.ts";
