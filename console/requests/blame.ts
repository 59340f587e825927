/** Finds the call that made a request fail, and the calls that made it slow. */
import { type Call, criticalMs } from "./tree.ts";

/** A call that ends this near to its caller's timeout was still being waited for. */
const SAME_MOMENT_MS = 25;

function wentWrong({ span }: Call): boolean {
  return span.code !== undefined || (span.status ?? 0) >= 400;
}

/** Whether `caller` ended as it did because of `call`. */
function explains(call: Call, caller: Call): boolean {
  const { kind, status, code } = caller.span;
  const wasCutOff = call.span.ms === null || call.span.code === "CANCELLED" || call.span.code === "TIMEOUT";
  if (code === "TIMEOUT" && wasCutOff && call.endMs >= caller.endMs - SAME_MOMENT_MS) return true;
  if (!wentWrong(call)) return false;
  if (kind === "step") return call.span.code !== "CANCELLED";
  if (code === undefined) return caller.span.failed ? call.span.failed : call.span.status === status;
  return call.span.code === code || (code === "SCRIPT_ERROR" && call.span.code === "STEP_FAILED");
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
  /** A call of the culprit's own that had failed, though in another way. */
  earlier: Call | undefined;
}

/** `calls` are as `arrange` gives them. Undefined if nothing went wrong. */
export function blameFailure(calls: Call[]): Blame | undefined {
  const hasFailed = ({ span }: Call): boolean => span.failed;
  const first = calls.find((call) => (call.parent ? hasFailed(call) : wentWrong(call)));
  if (!first) return undefined;
  const culprit = origin(first);
  return { culprit, isRecovered: first !== calls[0], earlier: lastToEnd(culprit.children.filter(hasFailed)) };
}

export interface Delay {
  /** Calls to one thing count together, so that many quick ones in a row are found too. */
  calls: [Call, ...Call[]];
  ms: number;
}

export function blameDelay(root: Call): Delay {
  const delays = new Map<string, Delay>();
  for (const [call, ms] of criticalMs(root)) {
    const key = `${call.span.kind} ${call.span.name}`;
    const known = delays.get(key);
    delays.set(key, { calls: [call, ...(known?.calls ?? [])], ms: ms + (known?.ms ?? 0) });
  }
  return [...delays.values()].reduce((most, each) => (each.ms > most.ms ? each : most));
}
