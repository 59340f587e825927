export * from "./context.ts";
export type { EmittedEvent } from "./events.ts";
export { createTestHost, type TestHost, type TestHostOptions } from "./host.ts";
export { failWith, type Mock, type RecordedCall } from "./mock.ts";
export { createTestRequest, type TestRequestOptions } from "./request.ts";
export type { RecordedStep } from "./steps.ts";
