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
import { TenantsPage } from "../tenants/list.tsx";
import { TenantPage } from "../tenants/page.tsx";
import { ScriptPage } from "../tenants/script.tsx";
import { Page } from "../ui/layout.tsx";
import { href, type Route } from "../ui/route.ts";
import { Empty } from "../ui/states.tsx";

type Section = [title: string, parts: string[]];

export function sectionsFor({ tenant }: Session): Section[] {
  const shared: Section[] = [
    ["Overview", []],
    ["Requests", ["requests"]],
    ["Explorer", ["explorer"]],
  ];
  if (tenant) return [...shared, ["Scripts", ["tenants", tenant]]];
  return [...shared, ["Tenants", ["tenants"]], ["Runs", ["runs"]], ["Schedules", ["schedules"]]];
}

/** The page for a route. Hiding admin pages from tenants is a convenience: the gateway decides what a token may see. */
export function pageAt({ parts, query }: Route, session: Session, live: Live): VNode {
  const [section, id, , name] = parts;
  const isAdmin = session.role === "admin";
  if (section === undefined) return <OverviewPage session={session} live={live} />;
  if (section === "requests") return id ? <RequestPage id={id} /> : <RequestsPage query={query} />;
  if (section === "explorer") return <ExplorerPage session={session} query={query} />;
  if (section === "tenants" && id && (isAdmin || id === session.tenant)) {
    const props = { tenant: id, isAdmin };
    return name ? <ScriptPage {...props} name={name} /> : <TenantPage {...props} />;
  }
  if (isAdmin && section === "tenants") return <TenantsPage query={query} />;
  if (isAdmin && section === "runs") return id ? <RunPage id={id} /> : <RunsPage query={query} />;
  if (isAdmin && section === "schedules") return <SchedulesPage />;
  return (
    <Page title="Not found">
      <Empty title="There is no such page for this token">
        Go to the <a href={href([])}>overview</a>.
      </Empty>
    </Page>
  );
}
