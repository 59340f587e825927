import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { ApiError } from "../api/client.ts";
import { POLL_MS, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { RunStatus, RunSummaryView } from "../api/types.ts";
import { Ago } from "../ui/badges.tsx";
import { Field, Switch } from "../ui/controls.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { count } from "../ui/format.ts";
import { Card, type Column, Page, Table } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";
import { originOf, RunBadge, RunLink, tookOf } from "./status.tsx";

const STATUSES: [RunStatus, string][] = [
  ["queued", "Queued"],
  ["running", "Running"],
  ["completed", "Completed"],
  ["failed", "Failed"],
];

const COLUMNS: Column<RunSummaryView>[] = [
  { title: "Status", cell: (run) => <RunBadge run={run} /> },
  { title: "Run", class: "main", cell: (run) => <RunLink run={run} /> },
  { title: "Started by", class: "wide muted", cell: originOf },
  { title: "Attempts", class: "end wide", cell: ({ attempts }) => attempts },
  { title: "Took", class: "end wide", cell: tookOf },
  { title: "Created", class: "end muted", cell: ({ createdAt }) => <Ago time={createdAt} /> },
];

export function RunTable({ runs }: { runs: RunSummaryView[] }): VNode {
  return <Table rows={runs} keyOf={({ id }) => id} columns={COLUMNS} />;
}

export function RunsPage({ query }: { query: URLSearchParams }): VNode {
  const filter = { status: query.get("status"), schedule: query.get("schedule") };
  const page = useResource("GET /runs", { query: { ...filter, brief: "true", before: query.get("before") } }, POLL_MS);
  const { data: counts } = useResource(filter.schedule ? undefined : "GET /runs/counts", {}, POLL_MS);
  const options = STATUSES.map(([status, text]): [string, string] => [
    status,
    counts?.[status] ? `${text} ${count(counts[status])}` : text,
  ]);

  const none = (
    <Empty title={filter.status ? `No ${filter.status} runs` : "No runs yet"}>
      A <a href={href(["schedules"])}>schedule</a> or an event starts one, and so does Start run.
    </Empty>
  );
  const statuses = (
    <Switch
      label="Status"
      options={[["", "All"], ...options]}
      value={filter.status ?? ""}
      onChange={(status) => go(["runs"], { ...filter, status })}
    />
  );
  return (
    <Page title="Runs" about="Work in the background, which survives restarts." actions={<StartRun />}>
      <Card title={filter.schedule ? `Runs of the schedule ${filter.schedule}` : "Stored runs"} actions={statuses}>
        <Loaded from={page}>{({ runs }) => (runs.length > 0 ? <RunTable runs={runs} /> : none)}</Loaded>
      </Card>
      {page.data?.next && <a href={href(["runs"], { ...filter, before: page.data.next })}>Older runs</a>}
    </Page>
  );
}

function parseInput(json: string): unknown {
  try {
    return json.trim() === "" ? undefined : JSON.parse(json);
  } catch (thrown) {
    throw new ApiError({ status: 400, detail: `The input is not JSON: ${(thrown as SyntaxError).message}.` });
  }
}

function StartRun(): VNode {
  const [script, setScript] = useState("");
  const [input, setInput] = useState("");
  async function start(): Promise<void> {
    const { id } = await api("POST /runs", { body: { script, input: parseInput(input) } });
    go(["runs", id]);
  }
  return (
    <ConfirmButton text="Start run" title="Start a run" look="primary" onConfirm={start}>
      <Field label="Script" required value={script} onInput={setScript} />
      <Field
        label="Input (optional)"
        hint="JSON, which the script gets as req.body."
        rows={5}
        value={input}
        onInput={setInput}
      />
    </ConfirmButton>
  );
}
