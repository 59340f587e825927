import type { Send } from "../capabilities/fetch.ts";
import { createLog, type LogRecord } from "../capabilities/log.ts";
import { type AnyBody, decodeBodyLeniently } from "../http/body.ts";
import type { Caller, User } from "../http/caller.ts";
import { findHeader, groupPairs, type HeaderRecord } from "../http/headers.ts";
import { toResponse } from "../http/outcome.ts";
import { encodeResponse } from "../http/wire.ts";
import { Context } from "../routing/context.ts";
import { FetchError } from "../routing/fetch-error.ts";
import { type EmittedEvent, type TestEventOptions, testEvents } from "./events.ts";
import { type TestServices, testServices } from "./services.ts";

/** A request made with `ctx.fetch`, as its receiver would decode it. */
export interface RecordedFetch {
  method: string;
  url: string;
  headers: HeaderRecord;
  body: AnyBody;
}

export interface TestContextOptions extends Partial<Omit<Caller, "user">>, TestEventOptions {
  user?: (Partial<User> & Pick<User, "id">) | null;
  timestamp?: number;
  env?: Record<string, string>;
  secrets?: Record<string, string>;
  maxJsonBytes?: number;
  /** Answers `ctx.fetch` with a response or a plain value. Without it, every host is denied. */
  fetch?: (request: RecordedFetch) => unknown;
  /** What `ctx.database`, `ctx.cache` and `ctx.storage` give, by name. */
  services?: TestServices;
}

export interface TestContext extends Context {
  /** What was logged, with the errors that handlers threw. */
  readonly logs: (Omit<LogRecord, "fields"> & { fields?: AnyBody })[];
  readonly fetches: RecordedFetch[];
  readonly emitted: EmittedEvent[];
}

/** The second argument for calling a module in-process. */
export function createTestContext(options: TestContextOptions = {}): TestContext {
  const { requestId = "test-request", clientIp = "127.0.0.1", tenant = null, env = {}, secrets = {} } = options;
  const user = options.user ? { email: null, scopes: [], claims: {}, ...options.user } : null;
  const logs: TestContext["logs"] = [];
  const fetches: RecordedFetch[] = [];

  const send: Send = async ({ method, url, headers, body }) => {
    const decoded = decodeBodyLeniently(body, findHeader(headers, "content-type"));
    const request = { method, url, headers: groupPairs(headers), body: decoded };
    fetches.push(request);
    if (!options.fetch) throw new FetchError("HTTP-request-denied", "createTestContext was given no `fetch`");
    return encodeResponse(toResponse(await options.fetch(request)));
  };
  const { emitted = [] } = options;
  const runtime = {
    log: createLog(({ fields, ...record }) => logs.push(fields ? { ...record, fields: JSON.parse(fields) } : record)),
    send,
    sendEvent: testEvents(options.events, emitted),
    services: testServices(options.services ?? {}),
    env: () => env,
    secrets: () => secrets,
    maxJsonBytes: () => options.maxJsonBytes ?? 1024 * 1024,
  };
  const context = new Context({ requestId, clientIp, user, tenant }, runtime, options.timestamp);
  return Object.assign(context, { logs, fetches, emitted });
}
