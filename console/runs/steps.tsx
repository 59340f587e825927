import type { VNode } from "preact";
import type { RunView, StepView } from "../api/types.ts";
import { Badge } from "../ui/badges.tsx";
import { Json } from "../ui/code.tsx";
import { clock, duration, plural, relative } from "../ui/format.ts";
import { type Bar, Timeline, TimelineRow } from "../ui/timeline.tsx";
import { TONES } from "./status.tsx";

function barsOf({ attempts, status }: StepView, zero: number): Bar[] {
  return attempts.map(({ startedAt, endedAt, error }, at) => {
    const isRunning = status === "running" && at === attempts.length - 1;
    const fromMs = Date.parse(startedAt) - zero;
    const toMs = endedAt ? Date.parse(endedAt) - zero : Math.max(fromMs, isRunning ? Date.now() - zero : 0);
    return { fromMs, toMs, colour: error ? "bad" : endedAt ? "good" : isRunning ? "accent" : "warn" };
  });
}

function StepRow({ step, bars, isCause }: { step: StepView; bars: Bar[]; isCause: boolean }): VNode {
  const { name, status, attempts, result, dueAt } = step;
  return (
    <TimelineRow
      label={
        <>
          <b>{name}</b> {attempts.length > 1 && <span class="muted">{plural(attempts.length, "attempt")}</span>}
        </>
      }
      badge={<Badge tone={TONES[status]}>{status}</Badge>}
      time={duration(bars.reduce((sum, { fromMs, toMs }) => sum + toMs - fromMs, 0))}
      bars={bars}
      flag={isCause ? { tone: "bad", text: "cause" } : undefined}
    >
      <ol class="attempts">
        {attempts.map(({ startedAt, endedAt, error }) => (
          <li>
            <span class="muted">{clock(startedAt)}</span>{" "}
            {error ? <span class="text-bad">{error.message}</span> : endedAt ? "Completed" : "Did not end"}
          </li>
        ))}
      </ol>
      {dueAt && <p>It is tried again {relative(dueAt)}.</p>}
      {status === "completed" && <Json value={result} />}
    </TimelineRow>
  );
}

/** Each attempt at a step is a bar, so the gaps between them are its backoff. */
export function Steps({ run: { steps, error } }: { run: RunView }): VNode {
  const zero = Math.min(...steps.flatMap(({ attempts }) => attempts.map(({ startedAt }) => Date.parse(startedAt))));
  const rows = steps.map((step) => ({ step, bars: barsOf(step, zero), isCause: step.name === error?.step }));
  return (
    <Timeline title="Step" totalMs={Math.max(1, ...rows.flatMap(({ bars }) => bars.map(({ toMs }) => toMs)))}>
      {rows.map((row) => (
        <StepRow key={row.step.name} {...row} />
      ))}
    </Timeline>
  );
}
