import type { VNode } from "preact";
import { POLL_MS, useResource } from "../api/hooks.ts";
import type { TraceView } from "../api/types.ts";
import { runsPlace } from "../runs/status.tsx";
import { StatusBadge } from "../ui/badges.tsx";
import { dateTime, duration } from "../ui/format.ts";
import { Card, Facts, Page } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty, Loaded, Notice } from "../ui/states.tsx";
import { blameDelay, blameFailure } from "./blame.ts";
import { DelayDiagnosis, FailureDiagnosis, FallbackDiagnosis } from "./diagnosis.tsx";
import { isFallback, markFailedHooks } from "./hooks.ts";
import { RequestTable, titleOf } from "./list.tsx";
import { arrange, type Call } from "./tree.ts";
import { TraceLog, Waterfall } from "./waterfall.tsx";

const LEGEND = (
  <span class="legend muted">
    <i class="bar" /> own time <i class="bar faint" /> waiting for its calls <i class="mark" /> log line
  </span>
);

function Attempts({ trace: { id, attempt } }: { trace: TraceView }): VNode | null {
  const { requests = [] } = useResource("GET /requests", { query: { id } }, POLL_MS).data ?? {};
  if (requests.length < 2) return null;
  return (
    <Card title="Attempts at this run">
      <RequestTable requests={requests} current={attempt} />
      <footer class="muted">The latest that this gateway has made, newest first.</footer>
    </Card>
  );
}

function Details({ trace }: { trace: TraceView }): VNode {
  const calls = arrange(markFailedHooks(trace), trace.soFarMs);
  const root = calls[0] as Call;
  const blame = blameFailure(calls);
  const delay = blameDelay(root);
  const fallbacks = calls.filter(isFallback);
  const isRun = trace.attempt !== undefined;
  const showsDelay =
    calls.length > 1 && (!blame || (delay.ms > root.endMs / 2 && !delay.calls.includes(blame.culprit)));
  return (
    <>
      <Facts
        of={{
          Started: dateTime(trace.startedAt),
          [trace.ms === null ? "So far" : "Took"]: duration(trace.ms ?? trace.soFarMs),
          Tenant: trace.tenant && <a href={href(["tenants", trace.tenant])}>{trace.tenant}</a>,
          "Request id": !isRun && <code>{trace.id}</code>,
          Run: isRun && <a href={href([...runsPlace(trace.tenant), trace.id])}>{trace.id}</a>,
          "Trace id": trace.traceId && <code>{trace.traceId}</code>,
        }}
      />
      {[...new Set(fallbacks.map(({ span }) => span.name))].map((name) => (
        <FallbackDiagnosis key={name} trace={trace} hooks={fallbacks.filter(({ span }) => span.name === name)} />
      ))}
      {isRun && trace.status === 202 && (
        <Notice tone="plain" title="An attempt ends with 202 when it pauses">
          <p>That is no failure of the run. It goes on in another attempt, after any back-off or wait.</p>
        </Notice>
      )}
      {blame && <FailureDiagnosis trace={trace} blame={blame} />}
      {showsDelay && <DelayDiagnosis totalMs={root.endMs} delay={delay} />}
      <Card title="Waterfall" actions={LEGEND}>
        <Waterfall trace={trace} calls={calls} culprit={blame?.culprit} slowest={showsDelay ? delay.calls : []} />
      </Card>
      {trace.dropped > 0 && (
        <Notice tone="plain" title={`Calls and log lines that did not fit in this record: ${trace.dropped}`}>
          <p>The gateway's log and a trace collector are not bound by its size.</p>
        </Notice>
      )}
      <Card title="Logs">
        {trace.lines.length > 0 ? (
          <TraceLog spans={trace.spans} lines={trace.lines} />
        ) : (
          <Empty title={trace.ms === null ? "It has logged nothing yet" : "It logged nothing"}>
            What <code>console</code>, <code>host.log</code> and <code>ctx.log</code> write is shown here.
          </Empty>
        )}
      </Card>
      {isRun && <Attempts trace={trace} />}
    </>
  );
}

export function RequestPage({ id, query }: { id: string; query: URLSearchParams }): VNode {
  const input = { id, query: { attempt: query.get("attempt") } };
  const trace = useResource("GET /requests/{id}", input, POLL_MS, ({ ms }) => ms !== null);
  const missing = (
    <Empty title="This request is not among the recent ones">
      A gateway keeps only its own latest requests and attempts at runs, until it restarts. Search its log for{" "}
      <code>{id}</code>.
    </Empty>
  );
  return (
    <Page
      title={trace.data ? titleOf(trace.data) : "Request"}
      trail={[["Requests", href(["requests"])]]}
      badge={trace.data && <StatusBadge of={trace.data} />}
    >
      <Loaded from={trace} missing={missing}>
        {(data) => <Details trace={data} />}
      </Loaded>
    </Page>
  );
}
