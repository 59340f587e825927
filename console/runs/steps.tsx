import type { VNode } from "preact";
import type { RunView, StepView, Submitter } from "../api/types.ts";
import { Badge } from "../ui/badges.tsx";
import { Json } from "../ui/code.tsx";
import { clock, dateTime, duration, plural, relative } from "../ui/format.ts";
import { Facts } from "../ui/layout.tsx";
import { type Bar, Timeline, TimelineRow } from "../ui/timeline.tsx";
import { TONES } from "./status.tsx";

function isWait({ kind }: StepView): boolean {
  return kind !== "step" && kind !== "undo";
}

function barsOf(step: StepView, zero: number): Bar[] {
  const { attempts, status } = step;
  return attempts.map(({ startedAt, endedAt, error }, at) => {
    const isRunning = status === (isWait(step) ? "waiting" : "running") && at === attempts.length - 1;
    const fromMs = Date.parse(startedAt) - zero;
    const toMs = endedAt ? Date.parse(endedAt) - zero : Math.max(fromMs, isRunning ? Date.now() - zero : 0);
    const colour = error ? "bad" : endedAt ? "good" : isRunning ? "accent" : "warn";
    return { fromMs, toMs, colour, isFaint: isWait(step) };
  });
}

function describeSubmitter({ via, user, clientIp, at }: Submitter): string {
  const means = { link: "its link", admin: "the admin token", tenant: "the tenant's token" }[via];
  return `Submitted ${user ? `by ${user} ` : ""}with ${means}, from ${clientIp}, on ${dateTime(at)}.`;
}

function Attempts({ step: { attempts, dueAt } }: { step: StepView }): VNode {
  return (
    <>
      <ol class="attempts">
        {attempts.map(({ startedAt, endedAt, error }) => (
          <li>
            <span class="muted">{clock(startedAt)}</span>{" "}
            {error ? <span class="text-bad">{error.message}</span> : endedAt ? "Completed" : "Did not end"}
          </li>
        ))}
      </ol>
      {dueAt && <p>It is tried again {relative(dueAt)}.</p>}
    </>
  );
}

/** A wait may span days, so its times have their dates. */
function WaitTimes({ step: { attempts, status, dueAt, error, submittedBy } }: { step: StepView }): VNode {
  const began = attempts[0]?.startedAt;
  const ended = attempts.at(-1)?.endedAt;
  const until = status === "waiting" && dueAt;
  return (
    <>
      <Facts
        of={{ Began: began && dateTime(began), Ended: ended && dateTime(ended), Until: until && dateTime(until) }}
      />
      {error && <p class="text-bad">{error.message}</p>}
      {submittedBy && <p>{describeSubmitter(submittedBy)}</p>}
    </>
  );
}

function StepRow({ step, bars, isCause }: { step: StepView; bars: Bar[]; isCause: boolean }): VNode {
  const { name, kind, status, attempts, result } = step;
  return (
    <TimelineRow
      label={
        <>
          <b>{name}</b> {kind !== "step" && <span class="step-kind">{kind} </span>}
          {attempts.length > 1 && <span class="muted">{plural(attempts.length, "attempt")}</span>}
        </>
      }
      badge={<Badge tone={isWait(step) && status === "waiting" ? "info" : TONES[status]}>{status}</Badge>}
      time={duration(bars.reduce((sum, { fromMs, toMs }) => sum + toMs - fromMs, 0))}
      bars={bars}
      flag={isCause ? { tone: "bad", text: "cause" } : undefined}
    >
      {isWait(step) ? <WaitTimes step={step} /> : <Attempts step={step} />}
      {status === "completed" && kind !== "sleep" && <Json value={result} />}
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
