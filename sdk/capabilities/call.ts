/** `host.call`: a request to a module, or to a script as `script:<name>`. */
import {
  type AnyBody,
  copyOf,
  decodeBodyLeniently,
  defaultType,
  encodeBody,
  encodeMessage,
  MalformedBody,
  toBytes,
} from "../http/body.ts";
import { type Caller, isCallerHeader } from "../http/caller.ts";
import {
  escapeUrl,
  groupPairs,
  type HeaderRecord,
  joinHeaders,
  type PackedHeaders,
  packHeaders,
  unpackHeaders,
} from "../http/headers.ts";
import { earlyResponse, toResponse } from "../http/outcome.ts";
import { badRequest } from "../http/responses.ts";
import { collect } from "../http/streaming.ts";
import type { JsonShape } from "../http/unread.ts";
import { encodeResponse, type HttpResponse, type RequestHead, withDecodedBody } from "../http/wire.ts";
import { isRoutes } from "../routing/module.ts";
import { localScriptRequest } from "../routing/script-request.ts";
import { type App, isApp } from "../runtime/app-types.ts";
import type { Answer, Channel, Fake, GuestFault, Message, Port } from "../runtime/channel.ts";
import { checkOptions, isPassedOn } from "../runtime/options.ts";
import type { Modules, RouteAt, RoutesOf, Suggested } from "../runtime/project.ts";
import type { TestCallees, TestContext } from "../testing/host.ts";

export const SCRIPT_PREFIX = "script:";

const CALL_ERROR_CODES = [
  "MODULE_NOT_FOUND",
  "CIRCUIT_OPEN",
  "RATE_LIMITED",
  "TIMEOUT",
  "HANDLER_ERROR",
  "PAYLOAD_TOO_LARGE",
] as const;

export type CallErrorCode = (typeof CALL_ERROR_CODES)[number];

/** Why `host.call` got no response. */
export class CallError extends Error {
  override readonly name = "CallError";
  readonly code: CallErrorCode;

  constructor(code: CallErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** Whether `thrown` is a rejection of `host.call`, with one of `codes` if any are given. */
export function isCallError(thrown: unknown, ...codes: CallErrorCode[]): thrown is CallError {
  return thrown instanceof CallError && (codes.length === 0 || codes.includes(thrown.code));
}

export interface CallOptions<Method = string, Path = string, Body = unknown> {
  /** Default `GET`. */
  method?: Method;
  /** Default `/`. May have a query. */
  path?: Path;
  headers?: HeaderRecord;
  /** A string is sent as text, bytes as they are, and anything else as JSON. */
  body?: Body;
  /** Can only shorten the time that the module has. */
  timeoutMs?: number;
}

export interface CallQuestion extends RequestHead {
  module: string;
  timeoutMs?: number;
}

/** A call and its reply as they travel. A guest prints and parses a list in half the time of a record. */
export type PackedCall = [module: string, method: string, path: string, headers?: PackedHeaders, timeoutMs?: number];
export type PackedReply = [status: number, headers: HeaderRecord, shape?: JsonShape | "text"];

export interface CallMembers {
  /** Resolves for any HTTP response, 4xx and 5xx too. Rejects with a `CallError` when the callee gave none. */
  call<
    Name extends Suggested<keyof Modules>,
    Method extends Suggested<RoutesOf<Name>["method"]> = "GET",
    Path extends Suggested<RoutesOf<Name>["path"]> = "/",
  >(
    name: Name,
    options?: CallOptions<Method, Path, RouteAt<Name, Method, Path>["body"]>,
  ): Promise<HttpResponse<RouteAt<Name, Method, Path>["response"]>>;
}

const PORT: Port = {
  name: "call",
  toError: ({ code, detail, members }) => new CallError(code as CallErrorCode, detail, members),
};

function toMethod(method: string): string {
  const upper = String(method).toUpperCase();
  if (!/^[A-Z]+$/.test(upper)) throw new TypeError(`${JSON.stringify(method)} is not an HTTP method`);
  return upper;
}

const OPTIONS = ["path", "method", "body", "headers", "timeoutMs"];

function encode(module: string, options?: CallOptions): Message<PackedCall> {
  if (options !== undefined) checkOptions("call", options, OPTIONS, isPassedOn);
  const { method: given = "GET", path = "/", headers: record, body, timeoutMs } = options ?? {};
  if (typeof module !== "string") throw new TypeError("host.call takes the name of a module");
  if (typeof path !== "string") throw new TypeError("A call's path must be a string");
  if (timeoutMs !== undefined && !(Number.isFinite(timeoutMs) && timeoutMs > 0)) {
    throw new TypeError("A call's timeoutMs must be a number above 0");
  }
  const method = given === "GET" || given === "POST" ? given : toMethod(given);
  if (!record && body === undefined && !timeoutMs) return { value: [module, method, path], body: "" };
  if (!record && body !== undefined && body !== null) {
    const type = defaultType(body);
    return { value: [module, method, path, type, timeoutMs], body: encodeBody(body, type) };
  }
  const { headers, payload } = encodeMessage(record, body);
  return { value: [module, method, path, packHeaders(headers), timeoutMs], body: payload };
}

function read({ value, body }: Message<PackedReply>): HttpResponse {
  return withDecodedBody(value[0], value[1], body, value[2]);
}

export function stub(channel: Channel): CallMembers {
  return { call: (name, options) => channel.ask(PORT, () => encode(name, options), read) };
}

const MAX_DEPTH = 8;

/** Why a guest may not make its `count`th call. `depth` counts the calls that led to that guest. */
export function refuseCall(count: number, maxCalls: number, depth: number): GuestFault<"RATE_LIMITED"> | undefined {
  if (count > maxCalls) return { code: "RATE_LIMITED", detail: `A run may make ${maxCalls} calls.` };
  return depth < MAX_DEPTH ? undefined : { code: "RATE_LIMITED", detail: `Calls may nest ${MAX_DEPTH} deep.` };
}

export function calleeNotFound(name: string): GuestFault<"MODULE_NOT_FOUND"> {
  const [kind, bare] = name.startsWith(SCRIPT_PREFIX) ? ["script", name.slice(SCRIPT_PREFIX.length)] : ["module", name];
  return { code: "MODULE_NOT_FOUND", detail: `There is no ${kind} named ${JSON.stringify(bare.slice(0, 100))}.` };
}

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

/** A function, what `script` gives, an app, or the response to give every time. */
export type Mock =
  MockFunction | App | { describe(): unknown } | (Pick<HttpResponse, "status"> & Partial<HttpResponse>);

/** A mock that gives no response: `host.call` rejects with `code`. */
export function failWith(code: CallErrorCode, message = `The call failed with ${code}.`): MockFunction {
  return () => {
    throw new CallError(code, message);
  };
}

export interface TestCallOptions {
  /** Stand in for modules by name, and for scripts as `script:<name>`. */
  mocks?: Record<string, Mock>;
  /** Default 100, as in the gateway. */
  maxCalls?: number;
}

function toRecord({ value: { module, method, path, headers, timeoutMs }, body }: Message<CallQuestion>): RecordedCall {
  const joined = joinHeaders(headers);
  const decoded = decodeBodyLeniently(copyOf(body), joined["content-type"]);
  const call = { module, method, path, headers: joined, body: decoded };
  return timeoutMs === undefined ? call : { ...call, timeoutMs };
}

/** A script's mock gets a script's `req`, so that the real script can stand in. */
function argumentFor(mock: Mock, question: Message<CallQuestion>, caller: Caller): RecordedCall {
  const { module } = question.value;
  if (!module.startsWith(SCRIPT_PREFIX) || isRoutes(mock)) return toRecord(question);
  return Object.assign(localScriptRequest(question.value, question.body, caller), { module });
}

function runMock(mock: Mock, question: Message<CallQuestion>, ctx: TestContext): unknown {
  if (typeof mock === "function") return mock(argumentFor(mock, question, ctx), ctx);
  if (!isApp(mock)) return mock;
  const { method, path, headers } = question.value;
  const hasBody = question.body.length > 0 && method !== "GET" && method !== "HEAD";
  return ctx.serve(mock, path, { method, headers, body: hasBody ? (toBytes(question.body) as never) : null });
}

export async function askMock(mock: Mock, question: Message<CallQuestion>, ctx: TestContext): Promise<Answer> {
  try {
    const { status, headers, payload } = encodeResponse(await collect(toResponse(await runMock(mock, question, ctx))));
    return { value: [status, groupPairs(headers)] satisfies PackedReply, body: copyOf(payload) };
  } catch (thrown) {
    const early = thrown instanceof MalformedBody ? badRequest(thrown.message) : earlyResponse(thrown);
    if (early) return askMock(early, question, ctx);
    if (thrown instanceof CallError) throw thrown;
    // An error that has one of the codes keeps it. Any other is a module that crashed.
    const code = CALL_ERROR_CODES.find((known) => known === (thrown as { code?: unknown } | null)?.code);
    return { code: code ?? "HANDLER_ERROR", detail: `The mock threw: ${thrown}`, members: { cause: thrown } };
  }
}

function within(timeoutMs: number, work: Promise<Answer>): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, timeoutMs, { code: "TIMEOUT", detail: "No answer came within the time limit." });
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** `calls` has them in order, with those that were refused. */
export function fake(
  { mocks = {}, maxCalls = 100 }: TestCallOptions,
  callee: TestCallees,
): Fake<{ readonly calls: RecordedCall[] }> {
  const calls: RecordedCall[] = [];
  function answer({ value, body }: Message<PackedCall>): Answer | Promise<Answer> {
    const [module, method, sentPath, packed = [], timeoutMs] = value;
    const headers = unpackHeaders(packed).filter(([name]) => !isCallerHeader(name));
    const path = escapeUrl(sentPath.startsWith("/") ? sentPath : `/${sentPath}`);
    const question = { value: { module, method, path, headers, timeoutMs }, body };
    const refusal = refuseCall(calls.push(toRecord(question)), maxCalls, callee.depth - 1);
    if (refusal) return refusal;
    const mock = Object.hasOwn(mocks, module) ? mocks[module] : undefined;
    if (!mock) return calleeNotFound(module);
    const answered = askMock(mock, question, callee.newContext(module));
    return timeoutMs === undefined ? answered : within(timeoutMs, answered);
  }
  return { answer, members: { calls } };
}
