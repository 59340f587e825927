import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { POLL_MS, type Resource, useResource } from "../api/hooks.ts";
import type { ApiResponse, RequestSummary } from "../api/types.ts";
import { Badge, StatusBadge, toneOf } from "../ui/badges.tsx";
import { Button, Filter, matches, Switch } from "../ui/controls.tsx";
import { clock, duration } from "../ui/format.ts";
import { Card, type Column, Page, Table } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";

type Recent = ApiResponse<"GET /requests">;

const VIEWS: [string, string][] = [
  ["", "Newest"],
  ["slowest", "Slowest"],
  ["failed", "Failed"],
];

export function titleOf({ kind, name }: RequestSummary): string {
  if (kind === "hook") return `Hook ${name}`;
  if (kind !== "request") return `Run of ${name}`;
  return name.replace(/^MESSAGE /, "Message to ").replace(/^DISCONNECT /, "Disconnect from ");
}

function remark(request: RequestSummary): VNode | null {
  if (request.code) return <code class="muted">{request.code}</code>;
  return request.hasFailure && toneOf(request) !== "bad" ? <Badge tone="warn">a call failed</Badge> : null;
}

export function RequestTable({ requests }: Recent): VNode {
  const longestMs = Math.max(1, ...requests.map(({ ms }) => ms ?? 0));
  const meter = ({ ms }: RequestSummary): VNode => (
    <span class="meter">
      <i style={{ width: `${(100 * (ms ?? 0)) / longestMs}%` }} />
    </span>
  );
  const columns: Column<RequestSummary>[] = [
    { title: "Time", class: "wide muted", cell: ({ startedAt }) => clock(startedAt) },
    { title: "Status", cell: (request) => <StatusBadge of={request} /> },
    { title: "Request", class: "main", cell: (each) => <a href={href(["requests", each.id])}>{titleOf(each)}</a> },
    { title: "Error", class: "wide", cell: remark },
    {
      title: "Took",
      class: "end",
      cell: (request) => (
        <>
          {duration(request.ms)} {meter(request)}
        </>
      ),
    },
  ];
  // The attempts at one run share its id, which leads to the latest of them.
  const rows = requests.filter(({ id }, at) => requests.findIndex((each) => each.id === id) === at);
  return <Table rows={rows} keyOf={({ id }) => id} columns={columns} />;
}

export function RequestsPage({ query }: { query: URLSearchParams }): VNode {
  const view = query.get("show") ?? "";
  const [filter, setFilter] = useState("");
  const [held, setHeld] = useState<{ failed: string; recent: Resource<Recent> }>();
  const failed = String(view === "failed");
  const isPaused = held?.failed === failed;
  const polled = useResource(isPaused ? undefined : "GET /requests", { query: { limit: "400", failed } }, POLL_MS);
  const recent = isPaused ? held.recent : polled;
  const togglePause = (): void => setHeld(isPaused ? undefined : { failed, recent });

  function list({ requests }: Recent): VNode {
    const shown = requests.filter((each) =>
      matches(filter, titleOf(each), each.status, each.code, each.id, each.traceId),
    );
    if (view === "slowest") shown.sort((a, b) => (b.ms ?? 0) - (a.ms ?? 0));
    if (shown.length > 0) return <RequestTable requests={shown} />;
    if (requests.length > 0)
      return <Empty title="No request matches">Try a path, a status, an error code or an id.</Empty>;
    return (
      <Empty title={view === "failed" ? "Nothing has failed lately" : "No requests yet"}>
        Send one from the <a href={href(["explorer"])}>explorer</a> or any client, and it appears here.
      </Empty>
    );
  }

  return (
    <Page
      title="Requests"
      about="The latest, and the latest that failed or were slow. Open one to see where its time went."
      actions={<Button onClick={togglePause}>{isPaused ? "Resume updates" : "Pause updates"}</Button>}
    >
      <Card
        title="Recent requests"
        actions={
          <>
            <Filter label="Filter by path, status or id" value={filter} onInput={setFilter} />
            <Switch label="Show" options={VIEWS} value={view} onChange={(show) => go(["requests"], { show })} />
          </>
        }
      >
        <Loaded from={recent}>{list}</Loaded>
      </Card>
    </Page>
  );
}
