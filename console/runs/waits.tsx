import type { VNode } from "preact";
import type { RunSummaryView, WaitView } from "../api/types.ts";
import { taskHref } from "../tasks/place.tsx";
import { Ago } from "../ui/badges.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { dateTime, relative } from "../ui/format.ts";
import { Card } from "../ui/layout.tsx";
import type { Post } from "./controls.tsx";
import { isDelayed } from "./status.tsx";

function subjectOf({ kind, name, key, title }: WaitView): string {
  if (kind === "sleep") return `The end of the sleep "${name}"`;
  return kind === "signal" ? `The signal "${key}"` : `A person, on "${title || name}"`;
}

function moment(time: string): string {
  return `${dateTime(time)} (${relative(time)})`;
}

/** One line, for a list of runs. Undefined if the run waits for nothing. */
export function summarizeWaits(run: RunSummaryView): string | undefined {
  const [first, ...others] = run.waits;
  const due = run.dueAt && relative(run.dueAt);
  if (!first) return isDelayed(run) && due ? `Starts ${due}` : undefined;
  const subject = subjectOf(first).replace(/^./, (letter) => letter.toLowerCase());
  return `Waits for ${subject}${others.length > 0 ? ` and ${others.length} more` : ""}${due ? `, due ${due}` : ""}`;
}

function WaitAction({ run, wait, post }: { run: RunSummaryView; wait: WaitView; post: Post }): VNode {
  const { kind, name } = wait;
  if (kind === "page") {
    return (
      <a class="button" href={taskHref(run.tenant, run.id, name)} aria-label={`Open page ${name}`}>
        Open page
      </a>
    );
  }
  const [text, effect] =
    kind === "sleep"
      ? ["End now", "The run goes on as if the time had passed."]
      : ["Time out", "The run gets null, as if no signal had come in time."];
  return (
    <ConfirmButton
      text={text}
      label={`${text}: ${name}`}
      title={`End "${name}" now?`}
      onConfirm={() => post("wake", { name })}
    >
      <p>{effect}</p>
    </ConfirmButton>
  );
}

export function Waits({ run, post }: { run: RunSummaryView; post: Post }): VNode | null {
  if (run.waits.length === 0 && !isDelayed(run)) return null;
  return (
    <Card title="Waits for">
      <ul class="items">
        {isDelayed(run) && (
          <li>
            <b>Its delayed start</b>
            {run.dueAt && <small class="muted">Until {moment(run.dueAt)}</small>}
          </li>
        )}
        {run.waits.map((wait) => (
          <li key={wait.name}>
            <b>{subjectOf(wait)}</b>
            <WaitAction run={run} wait={wait} post={post} />
            <small class="muted">
              {wait.until ? `Until ${moment(wait.until)}` : "With no time limit"}. It began <Ago time={wait.since} />.
            </small>
          </li>
        ))}
      </ul>
    </Card>
  );
}
