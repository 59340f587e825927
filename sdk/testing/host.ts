import { encodeCall } from "../capabilities/call.ts";
import { decodeBodyLeniently, type Payload } from "../http/body.ts";
import { isCallerHeader } from "../http/caller.ts";
import { earlyResponse, toResponse } from "../http/outcome.ts";
import { escapeUrl } from "../http/url.ts";
import { decodeResponse, encodeResponse, type HttpResponse } from "../http/wire.ts";
import { joinHeaders } from "../routing/script-request.ts";
import type { CallHead } from "../runtime/bridge.ts";
import { CALL_ERROR_CODES, CallError } from "../runtime/call-error.ts";
import type { CallOptions, Host } from "../runtime/types.ts";
import { createTestContext, type TestContext, type TestContextOptions } from "./context.ts";
import type { EmittedEvent } from "./events.ts";
import type { Mock, RecordedCall } from "./mock.ts";
import { createTestSteps, type RecordedStep, type TestStepOptions } from "./steps.ts";

/** The caller, `env`, `secrets` and `fetch` also make the context that each mock gets. */
export interface TestHostOptions extends TestContextOptions, TestStepOptions {
  /** Default 100, as in the gateway. */
  maxCalls?: number;
}

export interface TestHost extends Host {
  /** In order, with those that were refused. */
  readonly calls: RecordedCall[];
  /** By the script, and by the modules that it called. */
  readonly emitted: EmittedEvent[];
  /** In the order in which the script asked for them. */
  readonly steps: RecordedStep[];
  /** What the script logged through `host.log`. */
  readonly logs: TestContext["logs"];
}

/** Bytes are copied, as they are between sandboxes. */
function transfer(payload: Payload): Payload {
  return typeof payload === "string" ? payload : new Uint8Array(payload);
}

function receive({ module, method, path, headers: sent, timeoutMs }: CallHead, payload: Payload): RecordedCall {
  const headers = joinHeaders(sent.filter(([name]) => !isCallerHeader(name)));
  const body = decodeBodyLeniently(transfer(payload), headers["content-type"]);
  const call = { module, method, path: escapeUrl(path.startsWith("/") ? path : `/${path}`), headers, body };
  return timeoutMs === undefined ? call : { ...call, timeoutMs };
}

/** An error that has one of the codes keeps it. Any other is a module that crashed. */
function toCallError(thrown: unknown): CallError {
  if (thrown instanceof CallError) return thrown;
  const code = CALL_ERROR_CODES.find((known) => known === (thrown as { code?: unknown } | null)?.code);
  return new CallError(code ?? "HANDLER_ERROR", `The mock threw: ${thrown}`, { cause: thrown });
}

async function answer(mock: Mock, call: RecordedCall, ctx: TestContext): Promise<HttpResponse> {
  try {
    const returned = typeof mock === "function" ? await mock(call, ctx) : mock;
    const response = encodeResponse(toResponse(returned));
    return decodeResponse({ ...response, payload: transfer(response.payload) });
  } catch (thrown) {
    const early = earlyResponse(thrown);
    if (early) return answer(early, call, ctx);
    throw toCallError(thrown);
  }
}

function within<Value>(timeoutMs: number, work: Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new CallError("TIMEOUT", "No answer came within the time limit.")),
      timeoutMs,
    );
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** The second argument for calling a script in-process. `mocks` stand in for modules, by name. */
export function createTestHost(mocks: Record<string, Mock> = {}, options: TestHostOptions = {}): TestHost {
  const { maxCalls = 100, env = {}, secrets = {} } = options;
  const own = createTestContext(options);
  const { log, logs, emitted } = own;
  const calls: RecordedCall[] = [];

  async function call(name: string, callOptions?: CallOptions): Promise<HttpResponse> {
    const { head, payload } = encodeCall(name, callOptions);
    calls.push(receive(head, payload));
    if (calls.length > maxCalls) throw new CallError("RATE_LIMITED", `A run may make ${maxCalls} calls.`);
    const mock = Object.hasOwn(mocks, name) ? mocks[name] : undefined;
    if (!mock) throw new CallError("MODULE_NOT_FOUND", `There is no module named ${JSON.stringify(name)}.`);
    // Received again, so that a mock which changes its call does not change the record.
    const response = answer(mock, receive(head, payload), createTestContext({ ...options, emitted }));
    return head.timeoutMs === undefined ? response : within(head.timeoutMs, response);
  }

  const emit: Host["emit"] = (event, payload) => own.emit(event, payload);
  const variables = { env: Object.freeze({ ...env }), secrets: Object.freeze({ ...secrets }) };
  return {
    call: call as Host["call"],
    emit,
    ...createTestSteps(options),
    log,
    ...(variables as Pick<Host, "env" | "secrets">),
    calls,
    emitted,
    logs,
  };
}
