import type { VNode } from "preact";
import { POLL_MS, useResource } from "../api/hooks.ts";
import type { RunStatus, RunSummaryView } from "../api/types.ts";
import { NO_TENANT } from "../tenants/nav.tsx";
import { Ago } from "../ui/badges.tsx";
import { Filter, Select, Switch } from "../ui/controls.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { count } from "../ui/format.ts";
import { useKeptForBack } from "../ui/history.ts";
import { Card, type Column, Page, Table } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";
import { StartRun, useScriptNames } from "./start.tsx";
import { Owner, originOf, RunBadge, RunLink, type RunScope, runsPlace, tookOf } from "./status.tsx";
import { summarizeWaits } from "./waits.tsx";

const STATUSES: [RunStatus, string][] = [
  ["queued", "Queued"],
  ["running", "Running"],
  ["waiting", "Waiting"],
  ["completed", "Completed"],
  ["failed", "Failed"],
];

/** A list of every tenant's runs says whose each is. */
export function RunTable({ runs, tenant }: RunScope & { runs: RunSummaryView[] }): VNode {
  const title = (run: RunSummaryView): VNode => (
    <>
      <RunLink run={run} /> {!tenant && <Owner tenant={run.tenant} />}
      {run.status === "waiting" && <small class="aside muted">{summarizeWaits(run)}</small>}
      <small class="aside narrow muted">
        <Ago time={run.createdAt} />
      </small>
    </>
  );
  const columns: Column<RunSummaryView>[] = [
    { title: "Status", cell: (run) => <RunBadge run={run} /> },
    { title: "Run", class: "main", cell: title },
    { title: "Started by", class: "wide muted", cell: originOf },
    { title: "Attempts", class: "end wide", cell: ({ attempts }) => attempts },
    { title: "Took", class: "end wide", cell: tookOf },
    { title: "Created", class: "end wide muted", cell: ({ createdAt }) => <Ago time={createdAt} /> },
  ];
  return <Table rows={runs} keyOf={({ id }) => id} columns={columns} />;
}

export function RunsPage({ tenant, query }: RunScope & { query: URLSearchParams }): VNode {
  const place = runsPlace(tenant);
  const [typedId, setTypedId] = useKeptForBack("run id", "");
  const id = typedId.trim();
  const before = query.get("before");
  const filter = { status: query.get("status"), schedule: query.get("schedule"), script: query.get("script") };
  const input = { tenant: tenant ?? "", query: id ? { id } : { ...filter, brief: "true", before } };
  const page = useResource(tenant ? "GET /tenants/{tenant}/runs" : "GET /runs", input, POLL_MS);
  const names = useScriptNames(tenant);
  const subject = filter.schedule ? `the schedule ${filter.schedule}` : filter.script && `the script ${filter.script}`;
  const { data: counts } = useResource(tenant || subject ? undefined : "GET /runs/counts", {}, POLL_MS);
  const statuses = STATUSES.map(([status, text]): [string, string] => [
    status,
    counts?.[status] ? `${text} ${count(counts[status])}` : text,
  ]);
  const listed = page.data?.runs.flatMap(({ script }) => script ?? []) ?? [];
  const scripts = [...new Set([...names, ...listed, ...(filter.script ? [filter.script] : [])])].sort();

  const none = id ? (
    <Empty title="No run has that id">
      Give all of it, its last six digits, or the id that the run was started with.
    </Empty>
  ) : (
    <Empty title={filter.status ? `No ${filter.status} runs` : before ? "No older runs" : "No runs yet"}>
      A {tenant ? "schedule" : <a href={href(["schedules"])}>schedule</a>} or an event starts one, and so does Start
      run.
      {tenant && " Schedules and subscriptions are in each script's settings."}
    </Empty>
  );
  const filters = (
    <>
      <Select
        label="Runs of"
        options={[["", "All scripts"], ...scripts.map((name): [string, string] => [name, name])]}
        value={filter.script ?? ""}
        onChange={(script) => go(place, { status: filter.status, script })}
      />
      <Switch
        label="Status"
        options={[["", "All"], ...statuses]}
        value={filter.status ?? ""}
        onChange={(status) => go(place, { ...filter, status })}
      />
      {(filter.schedule || before) && (
        <a href={href(place, before ? filter : { status: filter.status })}>{before ? "Newest runs" : "All runs"}</a>
      )}
    </>
  );
  const start = (
    <DialogButton text="Start run" look="primary">
      {(onClose) => <StartRun tenant={tenant} names={names} first={filter.script ?? ""} onClose={onClose} />}
    </DialogButton>
  );
  return (
    <Page title="Runs" about="Work in the background, which survives restarts." actions={start}>
      <Card
        title={subject && !id ? `Runs of ${subject}` : "Stored runs"}
        actions={<Filter label="Find by id" value={typedId} onInput={setTypedId} />}
      >
        {!id && <div class="toolbar row">{filters}</div>}
        <Loaded from={page} missing={tenant ? NO_TENANT : undefined}>
          {({ runs }) => (runs.length > 0 ? <RunTable runs={runs} tenant={tenant} /> : none)}
        </Loaded>
      </Card>
      {page.data?.next && <a href={href(place, { ...filter, before: page.data.next })}>Older runs</a>}
    </Page>
  );
}
