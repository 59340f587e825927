import type { VNode } from "preact";
import { POLL_MS, useResource } from "../api/hooks.ts";
import type { RunError, RunView } from "../api/types.ts";
import { Ago } from "../ui/badges.tsx";
import { Json } from "../ui/code.tsx";
import { dateTime } from "../ui/format.ts";
import { Card, Facts, Page } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty, Loaded, Notice } from "../ui/states.tsx";
import { Controls, type Post, postTo } from "./controls.tsx";
import { RunTable } from "./list.tsx";
import { originOf, RunBadge, type RunScope, runsPlace, tookOf } from "./status.tsx";
import { Steps } from "./steps.tsx";
import { UndoNotice } from "./undo.tsx";
import { Waits } from "./waits.tsx";

function Cause({ run, error: { code, message, step, stack } }: { run: RunView; error: RunError }): VNode {
  const hasEnded = run.endedAt !== null || run.undo !== null;
  const { detail } = Object(run.result);
  if (code === "CANCELLED") return <Notice tone="plain" title={message} />;
  const title = step ? `The step "${step}" failed` : `The ${hasEnded ? "run" : "last attempt"} failed with ${code}`;
  return (
    <Notice tone={hasEnded ? "bad" : "warn"} title={title}>
      <p>
        {message} {typeof detail === "string" && detail}
      </p>
      {stack && <pre>{stack.trimEnd()}</pre>}
    </Notice>
  );
}

/** A run that has not completed has a result if its last attempt answered with an error status. */
function Outcome({ run: { status, result, endedAt } }: { run: RunView }): VNode {
  const isCompleted = status === "completed";
  return (
    <Card title={isCompleted || result === null ? "Result" : "Response"}>
      {isCompleted || result !== null ? (
        <Json value={result} />
      ) : (
        <p class="padded muted">{endedAt ? "It ended without one." : "It has not completed."}</p>
      )}
    </Card>
  );
}

function Details({ run, isAdmin, post }: { run: RunView; isAdmin: boolean; post: Post }): VNode {
  // Only the platform emits events, so a tenant's run starts no others, and its parent is not the tenant's to read.
  const query = { parent: run.id, brief: "true" };
  const { data: started } = useResource(run.tenant ? undefined : "GET /runs", { query }, POLL_MS);
  return (
    <>
      <Facts
        of={{
          Created: dateTime(run.createdAt),
          Tenant: isAdmin && run.tenant && <a href={href(["tenants", run.tenant])}>{run.tenant}</a>,
          "Started by":
            run.parent && isAdmin ? <a href={href(["runs", run.parent])}>{originOf(run)}</a> : originOf(run),
          Took: run.endedAt && tookOf(run),
          Due: run.dueAt && <Ago time={run.dueAt} />,
          Attempts: String(run.attempts),
          Id: <code>{run.id}</code>,
        }}
      />
      <UndoNotice run={run} />
      {run.error && <Cause run={run} error={run.error} />}
      <Waits run={run} post={post} />
      <Card title="Steps">
        {run.steps.length > 0 ? (
          <Steps run={run} />
        ) : (
          <Empty title={run.endedAt ? "It had no steps" : "No steps yet"}>
            Work inside <code>host.step(name, fn)</code> is listed here, and is not repeated by a retry.
          </Empty>
        )}
      </Card>
      <div class="halves">
        <Card title="Input">
          <Json value={run.input} />
        </Card>
        <Outcome run={run} />
      </div>
      {started && started.runs.length > 0 && (
        <Card title="Runs that its events started">
          <RunTable runs={started.runs} tenant={null} />
        </Card>
      )}
    </>
  );
}

export function RunPage({ tenant, id, isAdmin }: RunScope & { id: string; isAdmin: boolean }): VNode {
  const route = tenant ? "GET /tenants/{tenant}/runs/{id}" : "GET /runs/{id}";
  const resource = useResource(route, { tenant: tenant ?? "", id }, POLL_MS);
  const run = resource.data;
  const post = postTo(tenant, id, resource.reload);
  const missing = (
    <Empty title="There is no such run">
      Old runs are forgotten. See the <a href={href(runsPlace(tenant))}>stored ones</a>.
    </Empty>
  );
  return (
    <Page
      title={run?.script ?? run?.module ?? "Run"}
      trail={[["Runs", href(runsPlace(tenant))]]}
      badge={<span role="status">{run && <RunBadge run={run} />}</span>}
      actions={run && <Controls run={run} post={post} />}
    >
      <Loaded from={resource} missing={missing}>
        {(data) => <Details run={data} isAdmin={isAdmin} post={post} />}
      </Loaded>
    </Page>
  );
}
