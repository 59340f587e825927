import type { VNode } from "preact";
import type { RunSummaryView, StepView } from "../api/types.ts";
import { Badge, type Tone } from "../ui/badges.tsx";
import { duration } from "../ui/format.ts";
import { href } from "../ui/route.ts";

export const TONES: Record<RunSummaryView["status"] | StepView["status"], Tone> = {
  queued: "plain",
  running: "info",
  waiting: "warn",
  interrupted: "warn",
  completed: "good",
  failed: "bad",
};

/** Whose runs a page is about. Null is everyone's, which only the admin may read. */
export interface RunScope {
  tenant: string | null;
}

export function runsPlace(tenant: string | null): string[] {
  return tenant ? ["tenants", tenant, "runs"] : ["runs"];
}

/** Whether it has yet to start, because it was given a delay. */
export function isDelayed({ status, waits }: RunSummaryView): boolean {
  return status === "waiting" && waits.length === 0;
}

export function RunBadge({ run: { status, error, attempts, undo } }: { run: RunSummaryView }): VNode {
  if (undo === "failed") return <Badge tone="bad">undo failed</Badge>;
  if (undo === "running") return <Badge tone="warn">undoing</Badge>;
  if (status === "failed" && error?.code === "CANCELLED") return <Badge tone="plain">cancelled</Badge>;
  if (status === "queued" && attempts > 0) return <Badge tone="warn">will resume</Badge>;
  // Waiting is what such a run is meant to do, unlike a step that waits to be tried again.
  return <Badge tone={status === "waiting" ? "info" : TONES[status]}>{status}</Badge>;
}

/** Says whose a run is. One without a tenant is the platform's. */
export function Owner({ tenant }: { tenant: string | null }): VNode {
  return <span class="muted">of {tenant ? <a href={href(runsPlace(tenant))}>{tenant}</a> : "the platform"}</span>;
}

export function RunLink({ run }: { run: Pick<RunSummaryView, "id" | "tenant" | "script" | "module"> }): VNode {
  return (
    <a href={href([...runsPlace(run.tenant), run.id])}>
      {run.script ?? run.module} <code class="muted">{run.id.slice(-6)}</code>
    </a>
  );
}

export function originOf({ tenant, schedule, event }: RunSummaryView): string {
  if (tenant && schedule) return "Its schedule";
  return schedule ? `Schedule ${schedule}` : event ? `Event ${event}` : "Management API";
}

export function tookOf({ startedAt, endedAt }: RunSummaryView): string {
  return duration(startedAt && endedAt ? Date.parse(endedAt) - Date.parse(startedAt) : null);
}
