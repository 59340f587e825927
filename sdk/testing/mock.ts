import type { AnyBody } from "../http/body.ts";
import type { HttpResponse } from "../http/wire.ts";
import { CallError, type CallErrorCode } from "../runtime/call-error.ts";
import type { TestContext } from "./context.ts";

/** A `host.call`, as the module receives it. */
export interface RecordedCall {
  module: string;
  method: string;
  /** With the query. */
  path: string;
  headers: Record<string, string>;
  body: AnyBody;
  timeoutMs?: number;
}

/** What it returns is read as a script's return value is. A module's default export is one too. */
export type MockFunction = (call: RecordedCall, ctx: TestContext) => unknown;

/** A function, or the response to give every time. */
export type Mock = MockFunction | (Pick<HttpResponse, "status"> & Partial<HttpResponse>);

/** A mock that gives no response: `host.call` rejects with `code`. */
export function failWith(code: CallErrorCode, message = `The call failed with ${code}.`): MockFunction {
  return () => {
    throw new CallError(code, message);
  };
}
