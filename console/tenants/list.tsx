import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useResource } from "../api/hooks.ts";
import { api, keepingToken } from "../api/session.ts";
import type { TenantView } from "../api/types.ts";
import { Ago } from "../ui/badges.tsx";
import { Field, Filter, matches } from "../ui/controls.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { useKeptForBack } from "../ui/history.ts";
import { Card, type Column, Page, Table } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";

const COLUMNS: Column<TenantView>[] = [
  { title: "Tenant", class: "main", cell: ({ id }) => <a href={href(["tenants", id])}>{id}</a> },
  { title: "Served under", class: "wide muted", cell: ({ id }) => <code>/tenant/{id}/</code> },
  { title: "Created", class: "end muted", cell: ({ createdAt }) => <Ago time={createdAt} /> },
];

export function TenantsPage({ query }: { query: URLSearchParams }): VNode {
  const page = useResource("GET /tenants", { query: { after: query.get("after") } });
  const [filter, setFilter] = useKeptForBack("tenants", "");
  const [id, setId] = useState("");

  async function create(): Promise<void> {
    await keepingToken(
      () => api("POST /tenants", { body: { id } }),
      (given) => given,
    );
    setId("");
    page.reload();
  }

  function list({ tenants }: { tenants: TenantView[] }): VNode {
    const shown = tenants.filter((tenant) => matches(filter, tenant.id));
    if (shown.length > 0) return <Table rows={shown} keyOf={(tenant) => tenant.id} columns={COLUMNS} />;
    if (tenants.length > 0) return <Empty title="No tenant on this page matches">Try part of an id.</Empty>;
    return (
      <Empty title="No tenants yet">Create one, and hand its token to the customer whose scripts it will run.</Empty>
    );
  }

  return (
    <Page
      title="Tenants"
      about="Each has its own token, scripts, limits and logs."
      actions={
        <ConfirmButton text="Create tenant" title="Create a tenant" look="primary" onConfirm={create}>
          <Field
            label="Id"
            hint="Lower-case letters, digits, - and _. It is part of the tenant's URLs."
            required
            value={id}
            onInput={setId}
          />
        </ConfirmButton>
      }
    >
      <Card title="All tenants" actions={<Filter label="Filter by id" value={filter} onInput={setFilter} />}>
        <Loaded from={page}>{list}</Loaded>
      </Card>
      {page.data?.next && <a href={href(["tenants"], { after: page.data.next })}>Next page</a>}
    </Page>
  );
}
