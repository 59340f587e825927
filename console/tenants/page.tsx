import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useResource } from "../api/hooks.ts";
import { api, renewToken } from "../api/session.ts";
import type { TenantToken } from "../api/types.ts";
import { draftedBy, draftKey, drafts } from "../scripts/drafts.ts";
import { Scripts } from "../scripts/list.tsx";
import { Field } from "../ui/controls.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { Page } from "../ui/layout.tsx";
import { go } from "../ui/route.ts";
import { Loaded } from "../ui/states.tsx";
import { TenantLogs } from "./logs.tsx";
import { NO_TENANT } from "./nav.tsx";
import { NewToken } from "./token.tsx";

export function TenantPage({ tenant, isAdmin }: { tenant: string; isAdmin: boolean }): VNode {
  const scripts = useResource("GET /tenants/{tenant}/scripts", { tenant });
  const [replaced, setReplaced] = useState<TenantToken>();
  const [typed, setTyped] = useState("");
  const replace = (): Promise<TenantToken> => api("POST /tenants/{tenant}/token", { tenant });

  async function remove(): Promise<void> {
    await api("DELETE /tenants/{tenant}", { tenant });
    for (const name of draftedBy(tenant)) drafts.delete(draftKey({ tenant, name }));
    go(["tenants"]);
  }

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
        <ConfirmButton text="Delete tenant" title={`Delete ${tenant}?`} look="danger" onConfirm={remove}>
          <p>Its scripts, secrets, runs, usage and all its other data go with it. This cannot be undone.</p>
          <Field label={`Type ${tenant} to confirm`} required pattern={tenant} value={typed} onInput={setTyped} />
        </ConfirmButton>
      )}
    </>
  );

  return (
    <Page title={tenant} actions={scripts.data && actions}>
      {replaced && <NewToken key={replaced.token} {...replaced} />}
      <Loaded from={scripts} missing={NO_TENANT}>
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
