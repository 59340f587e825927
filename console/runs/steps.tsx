import type { VNode } from "preact";
import type { RunView, StepView, Submitter } from "../api/types.ts";
import { Badge } from "../ui/badges.tsx";
import { Json } from "../ui/code.tsx";
import { dateTime, duration, NONE, plural, recentTime, relative } from "../ui/format.ts";
import { Facts } from "../ui/layout.tsx";
import { type Bar, Timeline, TimelineRow } from "../ui/timeline.tsx";
import { TONES } from "./status.tsx";

function isWait({ kind }: StepView): boolean {
  return kind !== "step" && kind !== "undo";
}

type Attempt = StepView["attempts"][number];

function isUnderWay(step: StepView, attempt: Attempt): boolean {
  return step.status === (isWait(step) ? "waiting" : "running") && attempt === step.attempts.at(-1);
}

/** How long it has taken. Undefined if it was cut off at a time that is not known, as by a crash. */
function lengthMs(step: StepView, attempt: Attempt): number | undefined {
  const end = attempt.endedAt ?? attempt.interruptedAt;
  if (!end && !isUnderWay(step, attempt)) return undefined;
  return Math.max(0, (end ? Date.parse(end) : Date.now()) - Date.parse(attempt.startedAt));
}

function totalTime(step: StepView): string {
  const known = step.attempts.flatMap((attempt) => lengthMs(step, attempt) ?? []);
  if (known.length === 0) return NONE;
  return (known.length < step.attempts.length ? "> " : "") + duration(known.reduce((sum, ms) => sum + ms));
}

function barsOf(step: StepView, zero: number): Bar[] {
  return step.attempts.map((attempt) => {
    const fromMs = Date.parse(attempt.startedAt) - zero;
    const colour = attempt.error ? "bad" : attempt.endedAt ? "good" : isUnderWay(step, attempt) ? "accent" : "warn";
    return { fromMs, toMs: fromMs + (lengthMs(step, attempt) ?? 0), colour, isFaint: isWait(step) };
  });
}

function describeSubmitter({ via, user, clientIp, at }: Submitter): string {
  const means = { link: "its link", admin: "the admin token", tenant: "the tenant's token" }[via];
  return `Submitted ${user ? `by ${user} ` : ""}with ${means}, from ${clientIp}, on ${dateTime(at)}.`;
}

function Attempts({ step }: { step: StepView }): VNode {
  function outcome(attempt: Attempt): VNode | string {
    if (attempt.error) return <span class="text-bad">{attempt.error.message}</span>;
    return attempt.endedAt ? "Completed" : isUnderWay(step, attempt) ? "Running" : "Interrupted";
  }
  return (
    <>
      <ol class="attempts">
        {step.attempts.map((attempt) => (
          <li>
            <span class="muted">{recentTime(attempt.startedAt)}</span> {outcome(attempt)}{" "}
            <span class="muted">({duration(lengthMs(step, attempt))})</span>
          </li>
        ))}
      </ol>
      {step.dueAt && <p>It is tried again {relative(step.dueAt)}.</p>}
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
      time={totalTime(step)}
      bars={bars}
      flag={isCause ? { tone: "bad", text: "cause" } : undefined}
    >
      {isWait(step) ? <WaitTimes step={step} /> : <Attempts step={step} />}
      {status === "completed" && kind !== "sleep" && <Json value={result} />}
    </TimelineRow>
  );
}

/** Each attempt at a step is a bar, so the gaps between them are its back-off. */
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
