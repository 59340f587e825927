/** Makes an ordinary script of each kind of declaration and its handlers. */
import {
  type Client,
  type Context,
  guard,
  type Host,
  type HttpResponse,
  type Module,
  type Next,
  ok,
  type Query,
  type Request as RouteRequest,
  route,
  routes,
  type Schema,
  type Script,
  type Socket,
  script,
  socket,
  z,
} from "mik-sdk";
import {
  Call,
  type MiddlewareRequest,
  type QueryParams,
  type RequestState,
  type SocketState,
  type State,
  type Triggers,
} from "./state.js";

// Compiling an object's schema takes as long as hundreds of checks, and relations can bring every model into one script.
// It holds for the schemas that are made from here on, so a script imports this file first.
z.config({ jitless: true });

type Eventually<Value> = Value | Promise<Value>;

/** What `respond`, `notFound` and the like give, or the web's `Response`. */
type AnyResponse = Pick<HttpResponse, "status">;

type Handler<Req, Given = State> = (req: Req, state: Given) => unknown;

interface Declared {
  name: string;
  triggers?: Triggers;
}

interface Endpoint extends Declared {
  path: `/${string}`;
  middlewares?: Handler<MiddlewareRequest, RequestState>[];
}

function isResponse(returned: unknown): returned is AnyResponse {
  return typeof (returned as AnyResponse | undefined)?.status === "number" && !("data" in (returned as object));
}

function isFailure(returned: unknown): returned is AnyResponse {
  return isResponse(returned) && returned.status >= 400;
}

/** The `data` of `{ data }`, and undefined for nothing. */
function dataOf(returned: unknown, name: string): unknown {
  if (returned === undefined || returned === null) return undefined;
  if (Object.keys(returned).join() === "data") return (returned as { data: unknown }).data;
  throw new TypeError(`A handler of ${name} must return { data } with no other member, or a response`);
}

function toQueryParams(query: Query): QueryParams {
  return Object.fromEntries(Object.entries(query).map(([name, values]) => [name, [values].flat().at(-1)]));
}

/** Gives the response with which one of them has ended the request. */
async function runMiddlewares(
  { name, middlewares = [] }: Endpoint,
  req: MiddlewareRequest,
  state: RequestState,
): Promise<AnyResponse | undefined> {
  for (const middleware of middlewares) {
    const returned = await middleware(req, state);
    if (returned === undefined || returned === null || returned === req) continue;
    if (isResponse(returned)) return returned;
    // Going on would let a request pass that `return false` was meant to stop.
    throw new TypeError(`A middleware of ${name} must return nothing, or a response`);
  }
  return undefined;
}

/** The path's parameters, decoded. The gateway has matched `path` against `pattern` already. */
function parametersIn(path: string, pattern: string): Record<string, string> {
  const parts = path.split("/");
  const found = pattern.split("/").flatMap((part, at) => (part[0] === "{" ? [[part.slice(1, -1), parts[at]]] : []));
  return Object.fromEntries(found.map(([name, value = ""]) => [name, decodeURIComponent(value)]));
}

interface Api<Req, Res> extends Endpoint {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  body?: Schema;
  response: Schema;
  handler: (req: Req, state: RequestState) => Eventually<Res | AnyResponse>;
}

export function api<Req, Res>(declared: Api<Req, Res>): Module {
  const { name, method, path, body, response, handler, triggers } = declared;
  const handlers = new WeakMap<object, () => unknown>();

  /** Middleware comes before the body is validated, and triggers after the response is. */
  async function around(request: RouteRequest, ctx: Context, next: Next): Promise<unknown> {
    const call = new Call(ctx as Host, ctx.user, triggers);
    const state = { ...call.state, request };
    const req = {
      ...parametersIn(request.path, path),
      queryParams: toQueryParams(request.query),
      get body(): unknown {
        return request.body;
      },
      set body(value: unknown) {
        request.body = value;
      },
    };
    handlers.set(request, () => handler(req as Req, state));
    const refusal = await runMiddlewares(declared, req, state);
    const answer = refusal ?? (await next());
    const hasSucceeded = !refusal && answer.status < 400;
    if (hasSucceeded) call.setOtherPayloads((answer as HttpResponse).body, "the response");
    await call.finish(hasSucceeded);
    return answer;
  }

  const options = { summary: name, status: 200, response, middleware: [around], ...(body && { body }) };
  const served = route(options, async (request) => {
    const returned = await handlers.get(request)?.();
    return isResponse(returned) ? returned : ok(dataOf(returned, name));
  });
  return routes({ [`${method} ${path}`]: served });
}

interface Event<Req> extends Declared {
  payload: Schema;
  handlers?: Record<string, Handler<Req>>;
}

/** Several handlers take turns, each as a step: one that fails holds up no other, and is the only one to run again. */
async function runAsSteps(
  host: Host,
  call: Call,
  triggers: Triggers | undefined,
  handlers: [string, (state: State) => unknown][],
): Promise<void> {
  let turn: Promise<unknown> = Promise.resolve();
  const steps = handlers.map(([name, handler]) => {
    async function run(): Promise<[string, unknown][]> {
      const own = new Call(host, null, triggers, true);
      const returned = await handler(own.state);
      await own.finish(false);
      if (isFailure(returned)) throw new Error(`${name} answered ${returned.status}`);
      return [...own.payloads];
    }
    return host.step(name, () => {
      const running = turn.then(run);
      turn = running.catch(() => undefined);
      return running;
    });
  });
  for (const step of await Promise.allSettled(steps)) {
    if (step.status === "rejected") throw step.reason;
    for (const [name, payload] of step.value) call.payloads.set(name, payload);
  }
}

export function event<Req>({ name, payload, handlers = {}, triggers }: Event<Req>): Script {
  return script({ summary: name, body: payload }, async ({ body }, host) => {
    const call = new Call(host, null, triggers, true);
    const bound = Object.entries(handlers).map(([key, handler]): [string, (state: State) => unknown] => [
      key,
      (state) => handler({ payload: body } as Req, state),
    ]);
    // One alone is in no step, so that it may wait.
    const returned = bound.length > 1 ? await runAsSteps(host, call, triggers, bound) : await bound[0]?.[1](call.state);
    if (!isFailure(returned)) call.setOtherPayloads(body, `the payload of ${name}`);
    await call.finish(!isFailure(returned));
    return returned;
  });
}

interface Cron extends Declared {
  handler: Handler<{ queryParams: QueryParams; body: null }>;
}

export function cron({ name, handler, triggers }: Cron): Script {
  return script(async (_request, host) => {
    const call = new Call(host, null, triggers, true);
    const returned = await handler({ queryParams: {}, body: null }, call.state);
    const data = isResponse(returned) ? (returned as HttpResponse).body : dataOf(returned, name);
    if (!isFailure(returned)) call.setOtherPayloads(data ?? {}, "the handler's data");
    await call.finish(!isFailure(returned));
    return isResponse(returned) ? returned : ok(data);
  });
}

interface Ws<Connection, Message> extends Endpoint {
  message?: Schema;
  onConnect?: Handler<Connection, SocketState>[];
  onMessage?: Handler<Message, SocketState>[];
  onDisconnect?: Handler<Connection, SocketState>[];
  broadcast?: boolean;
}

/** What a connection keeps between its events. */
interface Kept {
  req: object;
  /** Set with `broadcast`: its path, so that clients with other parameters are in other rooms. */
  channel?: string;
  locals: State["locals"];
}

const MAX_CHANNEL_CHARS = 200;

export function ws<Connection, Message>(declared: Ws<Connection, Message>): Socket {
  const { name, path, message, onConnect = [], onMessage, onDisconnect = [], broadcast, triggers } = declared;

  /** A response ends the event. `send` is given the `data` of each handler that returns some. */
  async function handle<Req>(
    handlers: Handler<Req, SocketState>[],
    body: unknown,
    { state: kept, ...client }: Client<Kept>,
    call: Call,
    send: (data: unknown) => unknown,
  ): Promise<AnyResponse | undefined> {
    const state = { ...call.state, locals: kept.locals, client: Object.freeze(client) };
    for (const handler of handlers) {
      const returned = await handler({ ...kept.req, body } as Req, state);
      if (isResponse(returned)) return call.finish(false).then(() => returned);
      const data = dataOf(returned, name);
      if (data !== undefined) await send(data);
    }
    await call.finish(true);
    return undefined;
  }

  function sender({ state: { channel }, send }: Client<Kept>, host: Host): (data: unknown) => unknown {
    return channel === undefined ? send : (data) => host.publish(channel, data);
  }

  return socket<Schema | undefined, undefined, Kept>({
    summary: name,
    message,
    async onConnect(request, client, host) {
      const call = new Call(host, client.user, triggers);
      const parameters = parametersIn(request.path, path);
      const req = { ...parameters, queryParams: toQueryParams(request.query), body: null };
      const refusal = await runMiddlewares(declared, req, { ...call.state, request });
      if (refusal) return call.finish(false).then(() => refusal);
      client.state = { req, locals: call.state.locals };
      if (broadcast) {
        const channel = path.replace(/\{(\w+)\}/g, (_, key) => encodeURIComponent(parameters[key] ?? ""));
        guard(channel.length <= MAX_CHANNEL_CHARS, 414, `This socket's path may have ${MAX_CHANNEL_CHARS} characters`);
        client.state.channel = channel;
        client.join(channel);
      }
      return handle(onConnect, null, client, call, client.send);
    },
    onMessage(body, client, host) {
      const relay = broadcast ? [() => ({ data: body })] : [];
      return handle(onMessage ?? relay, body, client, new Call(host, client.user, triggers), sender(client, host));
    },
    onDisconnect: (client, host) =>
      handle(onDisconnect, null, client, new Call(host, client.user, triggers), sender(client, host)),
  });
}
