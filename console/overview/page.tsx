import type { VNode } from "preact";
import { POLL_MS, useResource } from "../api/hooks.ts";
import type { Session } from "../api/session.ts";
import { RequestTable } from "../requests/list.tsx";
import { Select } from "../ui/controls.tsx";
import { plural } from "../ui/format.ts";
import { useKeptForBack } from "../ui/history.ts";
import { Card, Page } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty, Loaded, Notice } from "../ui/states.tsx";
import { LoadError, TrippedBreaker } from "./alerts.tsx";
import { Charts, SocketCharts } from "./chart.tsx";
import { Guests } from "./guests.tsx";
import { keyOf, TOTAL, usesSockets } from "./history.ts";
import type { Live } from "./live.ts";
import { calls } from "./tally.ts";

function LatestFailures(): VNode {
  const failed = useResource("GET /requests", { query: { failed: "true", limit: "5" } }, POLL_MS);
  const none = (
    <Empty title="Nothing has failed lately">
      Every call's timing is under <a href={href(["requests"])}>Requests</a>.
    </Empty>
  );
  return (
    <Card title="Latest failures" actions={<a href={href(["requests"], { show: "failed" })}>See all</a>}>
      <Loaded from={failed}>
        {({ requests }) => (requests.length > 0 ? <RequestTable requests={requests} /> : none)}
      </Loaded>
    </Card>
  );
}

export function OverviewPage({ session, live: { stats, history } }: { session: Session; live: Live }): VNode {
  const [subject, setSubject] = useKeptForBack("charts", TOTAL);
  const isAdmin = session.role === "admin";
  const { guests = [], breakers = [], warnings = [], total } = stats.data ?? {};
  // A canary has a breaker of its own, under the same names as that of the live version.
  const notClosed = breakers.filter(({ state }) => state !== "closed");
  const tripped = [...new Map(notClosed.map((each) => [`${each.module} ${each.caller}`, each])).values()];
  const subjects = guests.map((guest): [string, string] => [keyOf(guest), `${guest.name} (${guest.kind})`]);
  const closed = breakers.length > 0 && tripped.length === 0 ? " Every circuit breaker is closed." : "";
  const sockets = stats.data && usesSockets(stats.data, history) ? stats.data.sockets : undefined;
  const counted = (amount: number): string =>
    plural(amount, "request") + (sockets && amount !== 1 ? " and socket events" : "");

  return (
    <Page
      title="Overview"
      about={total && `${counted(calls(total))} since this gateway started.${closed}`}
      actions={
        subjects.length > 0 && (
          <Select
            label="Charts of"
            options={[[TOTAL, "All requests"], ...subjects]}
            value={subject}
            onChange={setSubject}
          />
        )
      }
    >
      {tripped.map((breaker) => (
        <TrippedBreaker
          key={`${breaker.module} ${breaker.caller}`}
          breaker={breaker}
          canReset={isAdmin}
          onReset={stats.reload}
        />
      ))}
      {guests.map((guest) => (
        <LoadError key={keyOf(guest)} guest={guest} />
      ))}
      {[...new Set(warnings)].map((warning) => (
        <Notice tone="warn" title={warning} />
      ))}
      <Charts
        history={history}
        subject={subject}
        bucketsMs={stats.data?.bucketsMs ?? []}
        countsEvents={sockets !== undefined}
      />
      {sockets && subject === TOTAL && <SocketCharts history={history} connections={sockets.connections} />}
      <LatestFailures />
      {isAdmin && stats.data && (
        <Guests stats={stats.data} history={history} subject={subject} onSubject={setSubject} />
      )}
    </Page>
  );
}
