import type { VNode } from "preact";
import { POLL_MS, useResource } from "../api/hooks.ts";
import type { PageSummaryView } from "../api/types.ts";
import { Owner, RunLink, type RunScope } from "../runs/status.tsx";
import { NO_TENANT } from "../tenants/nav.tsx";
import { Ago } from "../ui/badges.tsx";
import { Card, Page } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";
import { CopyLink, taskHref, tasksPlace } from "./place.tsx";

function Task({ page, tenant }: RunScope & { page: PageSummaryView }): VNode {
  const { run, name, title, script, url, openedAt } = page;
  return (
    <li>
      <a href={taskHref(tenant, run, name)}>
        <b>{title || name}</b>
      </a>
      <CopyLink url={url} title={title} />
      <small class="muted">
        Opened <Ago time={openedAt} /> by <RunLink run={{ id: run, tenant: page.tenant, script, module: null }} />{" "}
        {!tenant && <Owner tenant={page.tenant} />}
      </small>
    </li>
  );
}

export function TasksPage({ tenant, query }: RunScope & { query: URLSearchParams }): VNode {
  const before = query.get("before");
  const input = { tenant: tenant ?? "", query: { before } };
  const open = useResource(tenant ? "GET /tenants/{tenant}/pages" : "GET /pages", input, POLL_MS);
  const none = (
    <Empty title={before ? "No older tasks" : "No open tasks"}>
      A run that calls <code>host.page</code> waits here for a person.
    </Empty>
  );
  return (
    <Page title="Tasks" about="Pages on which runs wait for a person. Whoever has a page's link can open that page.">
      <Card title="Open pages" actions={before && <a href={href(tasksPlace(tenant))}>Newest tasks</a>}>
        <Loaded from={open} missing={tenant ? NO_TENANT : undefined}>
          {({ pages }) =>
            pages.length === 0 ? (
              none
            ) : (
              <ul class="items">
                {pages.map((page) => (
                  <Task key={`${page.run}/${page.name}`} page={page} tenant={tenant} />
                ))}
              </ul>
            )
          }
        </Loaded>
      </Card>
      {open.data?.next && <a href={href(tasksPlace(tenant), { before: open.data.next })}>Older tasks</a>}
    </Page>
  );
}
