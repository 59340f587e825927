import type { VNode } from "preact";
import type { Span, TraceView } from "../api/types.ts";
import { toneOf } from "../ui/badges.tsx";
import { duration, percent } from "../ui/format.ts";
import { Notice } from "../ui/states.tsx";
import type { Blame, Delay } from "./blame.ts";

/** Explanations for the faults that leave no log line. */
const ADVICE: Record<string, string> = {
  CIRCUIT_OPEN: "Its circuit breaker was open, so it was not called. The overview shows the breaker.",
  MODULE_NOT_FOUND: "There is no such module, or it is not this caller's to use.",
  RATE_LIMITED: "A rate, concurrency or call limit turned it away.",
  TIMEOUT: "It did not answer within its time limit.",
};

/** A failure that the request got over, or that was its client's fault, is only a warning. */
export function severityOf(trace: TraceView): "bad" | "warn" {
  return toneOf(trace) === "bad" ? "bad" : "warn";
}

function subject({ kind, name, detail }: Span): string {
  if (kind === "request") return "The gateway";
  if (kind === "module") return detail ? `${name} (${detail})` : name;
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
  const explanation = error?.message ?? ADVICE[culprit.span.code ?? ""];
  return (
    <Notice tone={severityOf(trace)} title={`${subject(culprit.span)} ${ending(culprit.span)}`}>
      <p>
        {explanation} {earlier && `Before that, ${earlier.span.name} ${ending(earlier.span)}. `}
        {isRecovered && "The request succeeded all the same."}
      </p>
      {error?.stack && <pre>{error.stack.trimEnd()}</pre>}
    </Notice>
  );
}

export function DelayDiagnosis({ totalMs, delay: { calls, ms } }: { totalMs: number; delay: Delay }): VNode {
  const [{ span, children }] = calls;
  const alone = children.length > 0 && span.kind !== "request" ? " itself" : "";
  const who = calls.length > 1 ? `${calls.length} calls to ${span.name}` : `${subject(span)}${alone}`;
  return (
    <Notice
      tone="info"
      title={`${who} took the most time: ${duration(ms)} of ${duration(totalMs)} (${percent(ms, totalMs)})`}
    />
  );
}
