/** A guest's surroundings for a unit test: each capability's real stub, on a channel that leads to its fake. */
import type { Mock } from "../capabilities/call.ts";
import * as capabilities from "../capabilities/index.ts";
import { type Kv, testKv } from "../capabilities/kv.ts";
import { encodeMessage } from "../http/body.ts";
import type { Caller, User } from "../http/caller.ts";
import type { HeaderRecord } from "../http/headers.ts";
import { collect } from "../http/streaming.ts";
import type { HttpResponse } from "../http/wire.ts";
import type { Query } from "../routing/parsed-request.ts";
import { localScriptRequest, type ScriptRequest } from "../routing/script-request.ts";
import { type Answer, DONE, type Fake, type HeldForCommit, localChannel } from "../runtime/channel.ts";
import { type AllOf, type Capabilities, type Context, contextFactory, createHost, type Host } from "../runtime/host.ts";
import { IN_TEST } from "../runtime/in-test.ts";
import { checkOptions } from "../runtime/options.ts";
import { type AppMembers, appMembers } from "./app.ts";
import { withChannel } from "./scope.ts";

type OptionsOf<Capability> = Capability extends { fake(options: infer Options extends object, callee: never): unknown }
  ? Options
  : never;

type MembersOf<Capability> = Capability extends { fake(...args: never[]): Fake<infer Members> } ? Members : never;

export interface TestCaller extends Partial<Omit<Caller, "user">> {
  user?: (Partial<User> & Pick<User, "id">) | null;
}

export interface TestContextOptions extends TestCaller, AllOf<OptionsOf<Capabilities>> {
  timestamp?: number;
}

/** They also make the context that each mock gets. */
export interface TestHostOptions extends Omit<TestContextOptions, "mocks"> {}

/** With what each fake has recorded, such as `calls` and `logs`. */
export interface TestContext extends Context, AppMembers, Omit<AllOf<MembersOf<Capabilities>>, keyof Context> {}

/** It is a context too, so it serves a script that exports `routes`. */
export interface TestHost extends Omit<TestContext, "env" | "secrets"> {
  env: Host["env"] & Context["env"];
  secrets: Host["secrets"] & Context["secrets"];
}

/** What the fakes that call mocks need. */
export interface TestCallees {
  depth: number;
  /** Whether the guest waits for no answer. */
  isIdle(): boolean;
  /** Those that it has open. */
  transactions(): HeldForCommit[];
  /** The context for one call of the guest of this name. With `tenant`, it is that tenant's script, called as a hook. */
  newContext(name: string, tenant?: string): TestContext;
}

function callerOf({ requestId = "test-request", clientIp = "127.0.0.1", tenant = null, user }: TestCaller): Caller {
  return { requestId, clientIp, user: user ? { email: null, scopes: [], claims: {}, ...user } : null, tenant };
}

const CALLER_OPTIONS = ["requestId", "clientIp", "user", "tenant"];

/** The options of the fakes are the members that they read, so a new capability need list none. */
function contextOptions(): string[] {
  const names = new Set([...CALLER_OPTIONS, "timestamp"]);
  const recorder = new Proxy({}, { get: (_, name: string) => void names.add(name) });
  for (const capability of Object.values(capabilities))
    if ("fake" in capability) capability.fake(recorder, undefined as never);
  return [...names];
}

/** `spaces` has the `kv` of each mock and each tenant, which last from call to call. */
function create(given: TestContextOptions, depth: number, spaces = new Map<string, Kv>()): TestContext {
  // `openTestServices` gives a new handle each time that one is read, so each context has transactions of its own.
  const options = { ...given, signalled: given.signalled ?? [], services: { ...given.services } };
  function newContext(name: string, tenant?: string): TestContext {
    const space = tenant === undefined ? name : `tenant ${tenant}`;
    const kv = spaces.get(space) ?? testKv();
    spaces.set(space, kv);
    const ungranted = { user: null, clientIp: "", env: {}, secrets: {}, services: {}, hooks: {}, published: [] };
    const own = tenant === undefined ? {} : { tenant, ...ungranted };
    const { emitted, signalled, published } = ctx;
    return create({ ...given, emitted, signalled, published, replay: undefined, kv, ...own }, depth + 1, spaces);
  }
  const callee: TestCallees = {
    depth: depth + 1,
    newContext,
    isIdle: () => channel.isIdle,
    transactions: () => channel.transactions,
  };
  const fakes = new Map<string, Fake>();
  for (const [name, capability] of Object.entries(capabilities)) {
    if ("fake" in capability) fakes.set(name, capability.fake(options, callee));
  }
  // Mocks are the test's own code, whose `fetch` is Node's.
  const channel = localChannel((name, message) =>
    withChannel(undefined, () => (fakes.get(name)?.answer?.(message as never) ?? DONE) as Answer),
  );
  const host: Host = Object.assign({}, createHost(channel), ...Array.from(fakes.values(), ({ members }) => members));
  const ctx = contextFactory(host, channel)() as TestContext;
  Object.assign(ctx, callerOf(options), { timestamp: options.timestamp ?? Date.now() });
  /** One handler may call another with the same context. Only the last to end counts. */
  let handlers = 0;
  async function handle(work: () => Promise<HttpResponse>): Promise<HttpResponse> {
    let response: HttpResponse | undefined;
    handlers++;
    try {
      response = await collect(await work());
      return response;
    } finally {
      if (--handlers === 0) for (const { ended } of fakes.values()) await ended?.(!response || response.status >= 400);
    }
  }
  const around = (work: () => Promise<HttpResponse>): unknown => withChannel(channel, () => handle(work));
  // Every member is its own, so that a test can spread it.
  return Object.assign(ctx, host, { emit: ctx.emit, signal: ctx.signal, [IN_TEST]: around }, appMembers(ctx, channel));
}

/** The second argument for calling a module in-process. */
export function createTestContext(options: TestContextOptions = {}): TestContext {
  checkOptions("createTestContext", options, contextOptions());
  return create(options, 0);
}

/** The second argument for calling a script in-process. `mocks` stand in for what it calls, by name. */
export function createTestHost(mocks: Record<string, Mock> = {}, options: TestHostOptions = {}): TestHost {
  checkOptions(
    "createTestHost",
    options,
    contextOptions().filter((name) => name !== "mocks"),
  );
  return create({ ...options, mocks }, 0) as TestHost;
}

export interface TestRequestOptions extends TestCaller {
  /** Default: `POST` with a body, and otherwise `GET`. */
  method?: string;
  /** Default `/`. May have a query. */
  path?: string;
  headers?: HeaderRecord;
  query?: Query;
  /** As one of the gateway's `[[routes]]` would give them. */
  params?: Record<string, string>;
  /** Sent and received as it would be over HTTP, so a `Date` arrives as a string. */
  body?: unknown;
}

/** The first argument for calling a script in-process. Throws for a request that the gateway would refuse. */
export function createTestRequest(options: TestRequestOptions = {}): ScriptRequest {
  checkOptions("createTestRequest", options, [
    "method",
    "path",
    "headers",
    "query",
    "params",
    "body",
    ...CALLER_OPTIONS,
  ]);
  const { body, method = body === undefined ? "GET" : "POST", path = "/" } = options;
  const { headers, payload } = encodeMessage(options.headers, body);
  const req = localScriptRequest({ method: method.toUpperCase(), path, headers }, payload, callerOf(options));
  Object.assign(req.query, options.query);
  if (options.params) req.params = { ...options.params };
  return req;
}
