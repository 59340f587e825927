import type { VNode } from "preact";
import type { Session } from "../api/session.ts";
import { ExplorerPage } from "../explorer/page.tsx";
import type { Live } from "../overview/live.ts";
import { OverviewPage } from "../overview/page.tsx";
import { RequestsPage } from "../requests/list.tsx";
import { RequestPage } from "../requests/page.tsx";
import { RunsPage } from "../runs/list.tsx";
import { RunPage } from "../runs/page.tsx";
import { SchedulesPage } from "../runs/schedules.tsx";
import { ScriptPage } from "../scripts/page.tsx";
import { TasksPage } from "../tasks/list.tsx";
import { TaskPage } from "../tasks/page.tsx";
import { CatalogPage } from "../tenants/catalog.tsx";
import { LimitsPage } from "../tenants/limits.tsx";
import { TenantsPage } from "../tenants/list.tsx";
import { tenantSections } from "../tenants/nav.tsx";
import { TenantPage } from "../tenants/page.tsx";
import { SecretsPage } from "../tenants/secrets.tsx";
import { UsagePage } from "../tenants/usage.tsx";
import { Page, type Section } from "../ui/layout.tsx";
import { href, type Route } from "../ui/route.ts";
import { Empty } from "../ui/states.tsx";

export function sectionsFor({ tenant }: Session): Section[] {
  const shared: Section[] = [
    ["Overview", []],
    ["Requests", ["requests"]],
    ["Explorer", ["explorer"]],
  ];
  if (tenant) return [...shared, ...tenantSections(tenant)];
  return [...shared, ["Tenants", ["tenants"]], ["Runs", ["runs"]], ["Tasks", ["tasks"]], ["Schedules", ["schedules"]]];
}

function tasksPageAt(tenant: string | null, run: string | undefined, query: URLSearchParams): VNode {
  if (!run) return <TasksPage tenant={tenant} query={query} />;
  const name = query.get("page");
  return name ? <TaskPage key={name} tenant={tenant} id={run} name={name} /> : <NotFound />;
}

function tenantPageAt({ parts, query }: Route, tenant: string, isAdmin: boolean): VNode {
  const [, , section, id] = parts;
  if (section === "scripts" && id) return <ScriptPage tenant={tenant} name={id} />;
  if (section === undefined || section === "scripts") return <TenantPage tenant={tenant} isAdmin={isAdmin} />;
  if (section === "catalog") return <CatalogPage tenant={tenant} />;
  if (section === "secrets") return <SecretsPage tenant={tenant} isAdmin={isAdmin} />;
  if (section === "runs" && id) return <RunPage tenant={tenant} id={id} isAdmin={isAdmin} />;
  if (section === "runs") return <RunsPage tenant={tenant} query={query} />;
  if (section === "tasks") return tasksPageAt(tenant, id, query);
  if (section === "usage") return <UsagePage tenant={tenant} query={query} />;
  if (section === "limits") return <LimitsPage tenant={tenant} isAdmin={isAdmin} />;
  return <NotFound />;
}

/** The page for a route. Hiding admin pages from tenants is a convenience: the gateway decides what a token may see. */
export function pageAt({ parts, query }: Route, session: Session, live: Live): VNode {
  const [section, id] = parts;
  const isAdmin = session.role === "admin";
  if (section === undefined) return <OverviewPage session={session} live={live} />;
  if (section === "requests") return id ? <RequestPage id={id} query={query} /> : <RequestsPage query={query} />;
  if (section === "explorer") return <ExplorerPage session={session} query={query} />;
  if (section === "tenants" && id && (isAdmin || id === session.tenant))
    return tenantPageAt({ parts, query }, id, isAdmin);
  if (isAdmin && section === "tenants") return <TenantsPage query={query} />;
  if (isAdmin && section === "runs")
    return id ? <RunPage tenant={null} id={id} isAdmin /> : <RunsPage tenant={null} query={query} />;
  if (isAdmin && section === "tasks") return tasksPageAt(null, id, query);
  if (isAdmin && section === "schedules") return <SchedulesPage />;
  return <NotFound />;
}

function NotFound(): VNode {
  return (
    <Page title="Not found">
      <Empty title="There is no such page for this token">
        Go to the <a href={href([])}>overview</a>.
      </Empty>
    </Page>
  );
}
