/** For tests of both ways that a script's call can take. */
import { Breaker } from "#gateway/invoke/guards/breaker";
import { PERMIT_RULES } from "#gateway/invoke/permits";
import { until } from "./gateway.ts";
import { postJson } from "./probe.ts";

const expectations = [];

export const WAYS = ["ordinary", "direct"];

/** Until the test ends, calls are never direct, or are whenever the guards allow it, however the callee behaves. */
export function takeWay(t, way) {
  const before = { ...PERMIT_RULES };
  t.teardown(() => Object.assign(PERMIT_RULES, before));
  const needed = way === "direct" ? -Infinity : Infinity;
  Object.assign(PERMIT_RULES, { credit: { ...before.credit, needed }, renewSecs: 3600 });
}

export async function metric(gateway, series) {
  const lines = (await (await gateway.fetch("/metrics")).text()).split("\n");
  return lines.filter((line) => line.startsWith(series)).reduce((sum, line) => sum + Number(line.split(" ")[1]), 0);
}

/** How many calls of `callee`, as `host.call` names it, have begun on their script's thread. */
export function directCalls(gateway, callee) {
  const [name, kind = "module"] = callee.split(":").reverse();
  return metric(gateway, `mik_direct_calls_total{kind="${kind}",name="${name}"}`);
}

/** Has `script`, which is a `FAN_OUT`, call each of `callees` until it does so directly. Their breakers hear nothing. */
export async function earnPermits(gateway, script, callees, headers = {}) {
  const { admit } = Breaker.prototype;
  Breaker.prototype.admit = () => () => undefined;
  try {
    for (const callee of callees) {
      const request = postJson([[callee]]);
      Object.assign(request.headers, headers);
      // The first direct call starts the callee on that thread, which can take long enough to lose the permit.
      const enough = (await directCalls(gateway, callee)) + 3;
      await until(async () => {
        await (await gateway.fetch(`/script/${script}`, request)).text();
        return (await directCalls(gateway, callee)) >= enough;
      });
    }
  } finally {
    Breaker.prototype.admit = admit;
  }
}

/** Earns `script` a permit, which a later call in this test is expected to use. */
export async function expectDirectCall(t, gateway, script, callee) {
  await earnPermits(gateway, script, [callee]);
  const before = await directCalls(gateway, callee);
  t.teardown(async () => expectations.push((await directCalls(gateway, callee)) > before));
}

/** On a busy machine, a script can use up its time slice before it calls. So one in four may go the ordinary way. */
export function checkExpectations(t) {
  const met = expectations.filter(Boolean).length;
  t.ok(met > 0 && met >= 0.75 * expectations.length, `${met} of ${expectations.length} tests called directly`);
}
