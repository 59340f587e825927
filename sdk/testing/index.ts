export { failWith, type Mock, type RecordedCall } from "../capabilities/call.ts";
export type { EmittedEvent } from "../capabilities/events.ts";
export type { RecordedFetch } from "../capabilities/fetch.ts";
export type { RecordedHook, TestHook } from "../capabilities/hooks.ts";
export type { SentSignal } from "../capabilities/signals.ts";
export * from "./host.ts";
export type { RecordedStep } from "./steps.ts";
export type { TestSubmission } from "./waits.ts";
