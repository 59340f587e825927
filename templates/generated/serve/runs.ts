/** Makes a script of an `event` or a `cron`, and its handlers. */
import { type Host, ok, type Script, type StepContext, type StepOptions, script, type z } from "mik-sdk";
import type { QueryParams, State } from "../state.js";
import { type AnyResponse, Call, type Declared, dataOf, type Handler, isResponse, type Triggers } from "./call.js";

function isFailure(returned: unknown): returned is AnyResponse {
  return isResponse(returned) && returned.status >= 400;
}

/** A call in a run. Its steps' names begin with `prefix`, since those of all an event's handlers must differ. */
function openCall(host: Host, triggers: Triggers | undefined, prefix = ""): Call {
  function step(name: string, work: (context: StepContext) => unknown, options?: StepOptions): Promise<unknown> {
    async function counted(context: StepContext): Promise<unknown> {
      call.runningSteps++;
      try {
        return await work(context);
      } finally {
        call.runningSteps--;
      }
    }
    return host.step(prefix + name, counted, options);
  }
  const call = new Call(Object.create(host, { step: { value: step } }), null, triggers);
  return call;
}

/** A handler that fails emits nothing, since it may be tried again. `payload` is for the triggers that were given none. */
async function succeed(call: Call, payload: unknown, source: string): Promise<void> {
  call.setOtherPayloads(payload, source);
  await call.finish(true);
}

type Bound = [name: string, handler: (state: State) => unknown];

/** Several handlers take turns, each as a step: one that fails holds up no other, and is the only one to run again. */
async function runAsSteps(host: Host, call: Call, triggers: Triggers | undefined, handlers: Bound[]): Promise<void> {
  let turn: Promise<unknown> = Promise.resolve();
  const steps = handlers.map(([name, handler]) => {
    async function run(): Promise<[string, unknown][]> {
      const own = openCall(host, triggers, `${name}/`);
      const returned = await handler(own.state);
      if (isFailure(returned)) throw new Error(`${name} answered ${returned.status}`);
      await own.finish(false);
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

interface Event<Req> extends Declared {
  payload: z.ZodType;
  handlers: Record<string, Handler<Req>>;
}

export function event<Req>({ name, payload, handlers, triggers }: Event<Req>): Script {
  return script({ summary: name, body: payload }, async ({ body }, host) => {
    const call = openCall(host, triggers);
    // What one handler changes reaches neither the next nor the triggers.
    const copy = (): Req => ({ payload: payload.parse(JSON.parse(JSON.stringify(body ?? null))) }) as Req;
    const bound = Object.entries(handlers).map(([key, handler]): Bound => [key, (state) => handler(copy(), state)]);
    // One alone is in no step, so that it may wait.
    const returned = bound.length > 1 ? await runAsSteps(host, call, triggers, bound) : await bound[0]?.[1](call.state);
    if (!isFailure(returned)) await succeed(call, body, `the payload of ${name}`);
    return returned;
  });
}

interface Cron extends Declared {
  handler: Handler<{ queryParams: QueryParams; body: null }>;
}

export function cron({ name, handler, triggers }: Cron): Script {
  return script(async (_request, host) => {
    const call = openCall(host, triggers);
    const returned = await handler({ queryParams: {}, body: null }, call.state);
    const data = dataOf(returned, name);
    if (!isFailure(returned)) await succeed(call, data ?? {}, "the handler's data");
    return isResponse(returned) ? returned : ok(data);
  });
}
