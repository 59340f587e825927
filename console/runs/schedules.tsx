import type { VNode } from "preact";
import { POLL_MS, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { ScheduleView } from "../api/types.ts";
import { LoadErrorOf } from "../overview/alerts.tsx";
import { Ago, Badge, Kind } from "../ui/badges.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { dateTime } from "../ui/format.ts";
import { Card, Facts, Page } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";
import { RunBadge } from "./status.tsx";

function ScheduleCard({ name, cron, timezone, enabled, script, module, next, lastRun }: ScheduleView): VNode {
  async function fire(): Promise<void> {
    const { id } = await api("POST /schedules/{name}/fire", { name });
    go(["runs", id]);
  }
  const actions = (
    <>
      {!enabled && <Badge tone="plain">disabled</Badge>}
      <a href={href(["runs"], { schedule: name })}>Its runs</a>
      <ConfirmButton text="Run now" title={`Run ${name} now?`} onConfirm={fire}>
        <p>This starts {script ?? module} once, besides its scheduled times.</p>
        <LoadErrorOf name={script ?? module ?? ""} kind={script ? "script" : "module"} />
      </ConfirmButton>
    </>
  );
  const target = (
    <>
      {script ?? module} <Kind of={script ? "script" : "module"} />
    </>
  );
  const last = lastRun && (
    <a href={href(["runs", lastRun.id])}>
      <RunBadge run={lastRun} /> <Ago time={lastRun.createdAt} />
    </a>
  );
  return (
    <Card title={name} actions={actions}>
      <div class="stack padded">
        <Facts of={{ When: <code>{cron}</code>, Calls: target, "Last run": last ?? "None is stored" }} />
        {next.length > 0 && (
          <div>
            <h3>Next times, in {timezone}</h3>
            <ol class="times">
              {next.map((time) => (
                <li key={time}>
                  {dateTime(time, timezone)} <Ago time={time} />
                </li>
              ))}
            </ol>
          </div>
        )}
      </div>
    </Card>
  );
}

export function SchedulesPage(): VNode {
  const all = useResource("GET /schedules", {}, POLL_MS);
  const none = (
    <div class="card">
      <Empty title="No schedules yet">
        Add one to <code>mik.toml</code>, and restart the gateway:
      </Empty>
      <pre class="code">{'[[schedules]]\nname = "nightly"\nscript = "report"\ncron = "every weekday at 8am"'}</pre>
    </div>
  );
  return (
    <Page title="Schedules" about="As mik.toml declares them.">
      <Loaded from={all}>
        {({ schedules }) =>
          schedules.length === 0 ? (
            none
          ) : (
            <div class="halves">
              {schedules.map((schedule) => (
                <ScheduleCard key={schedule.name} {...schedule} />
              ))}
            </div>
          )
        }
      </Loaded>
    </Page>
  );
}
