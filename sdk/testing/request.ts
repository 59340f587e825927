import { decodeBody, encodeMessage } from "../http/body.ts";
import type { HeaderRecord } from "../http/headers.ts";
import { toScriptRequest } from "../routing/script-request.ts";
import type { Query, ScriptRequest } from "../runtime/types.ts";
import { createTestContext, type TestContextOptions } from "./context.ts";

export type TestCaller = Pick<TestContextOptions, "requestId" | "clientIp" | "user" | "tenant">;

export interface TestRequestOptions extends TestCaller {
  /** Default: `POST` with a body, and otherwise `GET`. */
  method?: string;
  /** Default `/`. May have a query. */
  path?: string;
  headers?: HeaderRecord;
  query?: Query;
  /** Sent and received as it would be over HTTP, so a `Date` arrives as a string. */
  body?: unknown;
}

/** The first argument for calling a script in-process. Throws for a request that the gateway would refuse. */
export function createTestRequest(options: TestRequestOptions = {}): ScriptRequest {
  const { body, method = body === undefined ? "GET" : "POST", path = "/" } = options;
  const { headers, payload } = encodeMessage(options.headers, body);
  const req = toScriptRequest({ method: method.toUpperCase(), path, headers }, createTestContext(options));
  return { ...req, query: { ...req.query, ...options.query }, body: decodeBody(payload, req.headers["content-type"]) };
}
