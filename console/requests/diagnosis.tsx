import type { VNode } from "preact";
import type { Span, TraceView } from "../api/types.ts";
import { toneOf } from "../ui/badges.tsx";
import { duration, percent, plural } from "../ui/format.ts";
import { Notice } from "../ui/states.tsx";
import type { Blame, Delay } from "./blame.ts";
import { roleOf } from "./hooks.ts";
import type { Call } from "./tree.ts";

/** Explanations for the faults that leave no log line. */
const ADVICE: Record<string, string> = {
  CIRCUIT_OPEN: "Its circuit breaker was open, so it was not called. The overview shows the breaker.",
  HOOK_FAILED: "The tenant's script failed, and the default did not answer in its place.",
  MODULE_NOT_FOUND: "There is no such module, or it is not this caller's to use.",
  RATE_LIMITED: "A rate, concurrency or call limit turned it away.",
  TIMEOUT: "It did not answer within its time limit.",
};

/** A failure that the request got over, or that was its client's fault, is only a warning. */
export function severityOf(trace: TraceView): "bad" | "warn" {
  return toneOf(trace) === "bad" ? "bad" : "warn";
}

function subject(call: Call): string {
  const { kind, name, detail } = call.span;
  const role = roleOf(call);
  if (role) return role === "tenant's" ? `The tenant's script ${name}` : `The ${role} of ${name}`;
  if (kind === "hook") return `The hook ${name}`;
  if (kind === "request") return "The gateway";
  if (kind === "module" || kind === "upstream") return detail ? `${name} (${detail})` : name;
  if (kind === "step") return `The step "${name}"`;
  return kind === "script" ? `The script ${name}` : name;
}

function ending({ kind, status, code, ms }: Span): string {
  if (ms === null || (code === "CANCELLED" && kind !== "request")) return "had not answered when it was given up";
  if (code === "CANCELLED") return `lost its client after ${duration(ms)}`;
  if (code === "STEP_FAILED") return `failed after ${duration(ms)}`;
  if (code && kind === "request") return `answered ${code}`;
  return `${code ? `failed with ${code}` : `answered ${status}`} after ${duration(ms)}`;
}

export function FailureDiagnosis({ trace, blame }: { trace: TraceView; blame: Blame }): VNode {
  const { culprit, isRecovered, earlier } = blame;
  const owner = culprit.span.kind === "step" ? culprit.parent : culprit;
  const error = trace.lines.findLast(({ span, level }) => span === owner?.index && level === "error");
  const explanation =
    error?.message ??
    (trace.attempt && culprit.span.code === "STEP_FAILED"
      ? "The run's page has its error."
      : ADVICE[culprit.span.code ?? ""]);
  return (
    <Notice tone={severityOf(trace)} title={`${subject(culprit)} ${ending(culprit.span)}`}>
      <p>
        {explanation} {earlier && `Before that, ${earlier.span.name} ${ending(earlier.span)}. `}
        {isRecovered && !trace.attempt && "The request succeeded all the same."}
      </p>
      {error?.stack && <pre>{error.stack.trimEnd()}</pre>}
    </Notice>
  );
}

/** One notice for all the calls of one hook that fell back. The gateway's line on the first of them says why. */
export function FallbackDiagnosis({ trace, hooks }: { trace: TraceView; hooks: Call[] }): VNode {
  const [first] = hooks;
  const line = trace.lines.findLast(({ span }) => span === first?.index);
  const times = hooks.length > 1 ? `, ${plural(hooks.length, "time")}` : "";
  return (
    <Notice tone="warn" title={`The hook ${first?.span.name} fell back to the default${times}`}>
      <p>{line?.message ?? "The tenant's script failed, so the platform's own answered in its place."}</p>
    </Notice>
  );
}

export function DelayDiagnosis({ totalMs, delay: { calls, ms } }: { totalMs: number; delay: Delay }): VNode {
  const [call] = calls;
  const { span, children } = call;
  const alone = children.length > 0 && span.kind !== "request" ? " itself" : "";
  const who = calls.length > 1 ? `${calls.length} calls to ${span.name}` : `${subject(call)}${alone}`;
  return (
    <Notice
      tone="info"
      title={`${who} took the most time: ${duration(ms)} of ${duration(totalMs)} (${percent(ms, totalMs)})`}
    />
  );
}
