/** Makes a script of an `event` or a `cron`, and its handlers. */
import { type Host, ok, type Schema, type Script, script } from "mik-sdk";
import type { QueryParams, State } from "../state.js";
import { type AnyResponse, Call, type Declared, dataOf, type Handler, isResponse, type Triggers } from "./call.js";

function isFailure(returned: unknown): returned is AnyResponse {
  return isResponse(returned) && returned.status >= 400;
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
    const data = dataOf(returned, name);
    if (!isFailure(returned)) call.setOtherPayloads(data ?? {}, "the handler's data");
    await call.finish(!isFailure(returned));
    return isResponse(returned) ? returned : ok(data);
  });
}
