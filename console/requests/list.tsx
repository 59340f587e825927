import type { VNode } from "preact";
import { POLL_MS, type Resource, useResource } from "../api/hooks.ts";
import type { ApiResponse, RequestSummary } from "../api/types.ts";
import { Badge, StatusBadge, toneOf } from "../ui/badges.tsx";
import { Button, Filter, matches, Switch, withoutIds } from "../ui/controls.tsx";
import { duration, recentTime } from "../ui/format.ts";
import { useKeptForBack } from "../ui/history.ts";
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

/** A word such as `404` or `5xx` is taken for a status, and so is not found in paths or ids. */
function fits(filter: string, request: RequestSummary): boolean {
  const { id, traceId, status, code, tenant } = request;
  return withoutIds(filter, id, traceId)
    .split(" ")
    .every((word) =>
      /^[1-5](\d\d|xx)$/.test(word)
        ? `${status}`.startsWith(word.replace("xx", ""))
        : matches(word, titleOf(request), code, tenant),
    );
}

/** `current` is the attempt that the page shows. */
export function RequestTable({ requests, current }: Recent & { current?: string }): VNode {
  const longestMs = Math.max(1, ...requests.map(({ ms }) => ms ?? 0));
  const meter = ({ ms }: RequestSummary): VNode => (
    <span class="meter">
      <i style={{ width: `${(100 * (ms ?? 0)) / longestMs}%` }} />
    </span>
  );
  const title = (request: RequestSummary): VNode => {
    const { id, attempt, tenant, startedAt } = request;
    return (
      <>
        {current && current === attempt ? (
          <b>This attempt</b>
        ) : (
          <a href={href(["requests", id], { attempt })}>{titleOf(request)}</a>
        )}
        {attempt && tenant && <span class="muted"> of {tenant}</span>}
        <small class="aside narrow muted">
          {recentTime(startedAt)} {remark(request)}
        </small>
      </>
    );
  };
  const columns: Column<RequestSummary>[] = [
    { title: "Time", class: "wide muted", cell: ({ startedAt }) => recentTime(startedAt) },
    { title: "Status", cell: (request) => <StatusBadge of={request} /> },
    { title: "Request", class: "main", cell: title },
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
  return <Table rows={requests} keyOf={({ id, attempt }) => attempt ?? id} columns={columns} />;
}

export function RequestsPage({ query }: { query: URLSearchParams }): VNode {
  const view = query.get("show") ?? "";
  const [filter, setFilter] = useKeptForBack("requests", "");
  const [held, setHeld] = useKeptForBack<{ failed: string; recent: Resource<Recent> } | undefined>("paused", undefined);
  const failed = String(view === "failed");
  const isPaused = held?.failed === failed;
  const polled = useResource(isPaused ? undefined : "GET /requests", { query: { limit: "1000", failed } }, POLL_MS);
  const recent = isPaused ? held.recent : polled;
  const togglePause = (): void => setHeld(isPaused ? undefined : { failed, recent });

  function list({ requests }: Recent): VNode {
    const shown = requests.filter((each) => fits(filter, each));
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
