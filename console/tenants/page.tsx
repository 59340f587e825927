import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useResource } from "../api/hooks.ts";
import { api, renewToken } from "../api/session.ts";
import type { ScriptVersion, TenantToken } from "../api/types.ts";
import { Ago } from "../ui/badges.tsx";
import { Field } from "../ui/controls.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { size } from "../ui/format.ts";
import { Card, type Column, Page, Table } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";
import { TenantLogs } from "./logs.tsx";
import { NewToken } from "./token.tsx";

function Scripts({ tenant, scripts }: { tenant: string; scripts: ScriptVersion[] }): VNode {
  const [name, setName] = useState("");
  const place = (script: string): string[] => ["tenants", tenant, "scripts", script];
  const columns: Column<ScriptVersion>[] = [
    { title: "Script", class: "main", cell: (script) => <a href={href(place(script.name))}>{script.name}</a> },
    { title: "Live version", class: "end", cell: ({ version }) => version },
    { title: "Size", class: "end wide", cell: ({ sizeBytes }) => size(sizeBytes) },
    { title: "Deployed", class: "end muted", cell: ({ createdAt }) => <Ago time={createdAt} /> },
  ];
  const create = (
    <ConfirmButton text="New script" title="Name the script" look="primary" onConfirm={async () => go(place(name))}>
      <Field
        label="Name"
        hint={`Letters, digits, - and _. It is served at /tenant/${tenant}/script/${name || "<name>"}.`}
        pattern="[A-Za-z0-9][\w\-]{0,62}"
        required
        value={name}
        onInput={setName}
      />
    </ConfirmButton>
  );
  return (
    <Card title="Scripts" actions={create}>
      {scripts.length > 0 ? (
        <Table rows={scripts} keyOf={(script) => script.name} columns={columns} />
      ) : (
        <Empty title="No scripts yet">
          Write one here with New script, or upload a file with <code>mik deploy</code>.
        </Empty>
      )}
    </Card>
  );
}

export function TenantPage({ tenant, isAdmin }: { tenant: string; isAdmin: boolean }): VNode {
  const scripts = useResource("GET /tenants/{tenant}/scripts", { tenant });
  const [replaced, setReplaced] = useState<TenantToken>();
  const [typed, setTyped] = useState("");
  const replace = (): Promise<TenantToken> => api("POST /tenants/{tenant}/token", { tenant });

  const actions = (
    <>
      <ConfirmButton
        text="Replace token"
        title={`Replace the token of ${tenant}?`}
        onConfirm={async () => setReplaced(await (isAdmin ? replace() : renewToken(replace)))}
      >
        <p>The present token stops working at once, wherever it is used.</p>
      </ConfirmButton>
      {isAdmin && (
        <ConfirmButton
          text="Delete tenant"
          title={`Delete ${tenant}?`}
          look="danger"
          onConfirm={() => api("DELETE /tenants/{tenant}", { tenant }).then(() => go(["tenants"]))}
        >
          <p>Its scripts, their versions and all its data go with it. This cannot be undone.</p>
          <Field label={`Type ${tenant} to confirm`} required pattern={tenant} value={typed} onInput={setTyped} />
        </ConfirmButton>
      )}
    </>
  );
  const missing = (
    <Empty title="There is no such tenant">
      It may have been deleted. See <a href={href(["tenants"])}>all tenants</a>.
    </Empty>
  );

  return (
    <Page
      title={tenant}
      trail={isAdmin ? [["Tenants", href(["tenants"])]] : undefined}
      actions={scripts.data && actions}
    >
      {replaced && <NewToken key={replaced.token} {...replaced} />}
      <Loaded from={scripts} missing={missing}>
        {(data) => (
          <>
            <Scripts tenant={tenant} scripts={data.scripts} />
            <TenantLogs tenant={tenant} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
