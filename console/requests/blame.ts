/** Finds the call that made a request fail, and the calls that made it slow. */
import { isFallback, roleOf } from "./hooks.ts";
import { type Call, criticalMs } from "./tree.ts";

/** A call that ends this near to its caller's end was still being waited for. */
const SAME_MOMENT_MS = 25;
/** Of several calls to one thing, one that took more than this share of their time is blamed alone. */
const CHIEF_SHARE = 0.6;

/** A hook that fell back has answered. What went wrong is the tenant's script below it. */
function wentWrong(call: Call): boolean {
  const { span } = call;
  return (span.code !== undefined && !isFallback(call)) || (span.status ?? 0) >= 400;
}

/** Whether `caller` ended as it did because of `call`. */
function explains(call: Call, caller: Call): boolean {
  const { kind, status, code } = caller.span;
  const wasCutOff = call.span.ms === null || call.span.code === "CANCELLED" || call.span.code === "TIMEOUT";
  if ((code === "TIMEOUT" || code === "CANCELLED") && wasCutOff && call.endMs >= caller.endMs - SAME_MOMENT_MS)
    return true;
  if (!wentWrong(call)) return false;
  // A hook passes a script's failure on under a code of its own.
  if (kind === "hook") {
    if (isFallback(caller) && roleOf(call) !== "default") return false;
    return caller.span.failed ? call.span.failed : call.span.status === status;
  }
  if (kind === "step") return call.span.code !== "CANCELLED";
  if (code === undefined) return caller.span.failed ? call.span.failed : call.span.status === status;
  if (call.span.code === "HOOK_FAILED") return code !== "SCRIPT_ERROR";
  // An attempt at a run is cancelled when all that is left of it is an undo that has failed.
  if (call.span.code === "STEP_FAILED") return code === "SCRIPT_ERROR" || code === "CANCELLED";
  return call.span.code === code;
}

function lastToEnd(calls: Call[]): Call | undefined {
  return calls.toSorted((a, b) => a.endMs - b.endMs).at(-1);
}

function origin(call: Call): Call {
  const cause = lastToEnd(call.children.filter((child) => explains(child, call)));
  return cause ? origin(cause) : call;
}

export interface Blame {
  culprit: Call;
  /** The request succeeded all the same. */
  isRecovered: boolean;
  /** A call of the culprit's own that had gone wrong, though in another way. */
  earlier: Call | undefined;
}

/** `calls` are as `arrange` gives them. Undefined if nothing went wrong. */
export function blameFailure(calls: Call[]): Blame | undefined {
  const first = calls.find((call) => (call.parent ? call.span.failed : wentWrong(call)));
  if (!first) return undefined;
  const culprit = origin(first);
  return { culprit, isRecovered: first !== calls[0], earlier: lastToEnd(culprit.children.filter(wentWrong)) };
}

export interface Delay {
  /** One call, or many to the same thing that add up. */
  calls: [Call, ...Call[]];
  ms: number;
}

export function blameDelay(root: Call): Delay {
  const delays = new Map<string, Delay>();
  const shares = criticalMs(root);
  for (const [call, ms] of shares) {
    const key = `${call.span.kind} ${call.span.name}`;
    const known = delays.get(key);
    delays.set(key, { calls: [call, ...(known?.calls ?? [])], ms: ms + (known?.ms ?? 0) });
  }
  const worst = [...delays.values()].reduce((most, each) => (each.ms > most.ms ? each : most));
  const chief = [...shares].find(([call, ms]) => worst.calls.includes(call) && ms > worst.ms * CHIEF_SHARE);
  return chief ? { calls: [chief[0]], ms: chief[1] } : worst;
}
