import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { POLL_MS, useResource } from "../api/hooks.ts";
import { api, dismissToken, keepingToken } from "../api/session.ts";
import { forgetDraftsOf, noteTenant } from "../scripts/drafts.ts";
import { Scripts } from "../scripts/list.tsx";
import { Field } from "../ui/controls.tsx";
import { type Closable, ConfirmButton, Dialog, DialogButton } from "../ui/dialog.tsx";
import { Page } from "../ui/layout.tsx";
import { go } from "../ui/route.ts";
import { Loaded } from "../ui/states.tsx";
import { TenantLogs } from "./logs.tsx";
import { NO_TENANT } from "./nav.tsx";

function DeleteTenant({ tenant, onClose }: { tenant: string } & Closable): VNode {
  const [typed, setTyped] = useState("");
  async function remove(): Promise<void> {
    await api("DELETE /tenants/{tenant}", { tenant });
    forgetDraftsOf(tenant);
    dismissToken(tenant);
    go(["tenants"]);
  }
  return (
    <Dialog text="Delete tenant" title={`Delete ${tenant}?`} look="danger" onConfirm={remove} onClose={onClose}>
      <p>Its scripts, secrets, runs, usage and all its other data go with it. This cannot be undone.</p>
      <Field label={`Type ${tenant} to confirm`} required pattern={tenant} value={typed} onInput={setTyped} />
    </Dialog>
  );
}

export function TenantPage({ tenant, isAdmin }: { tenant: string; isAdmin: boolean }): VNode {
  const detail = useResource("GET /tenants/{tenant}", { tenant }, POLL_MS);
  const scripts = useResource("GET /tenants/{tenant}/scripts", { tenant }, POLL_MS);
  if (detail.data) noteTenant(detail.data);
  const replaceToken = (): Promise<unknown> =>
    keepingToken(
      () => api("POST /tenants/{tenant}/token", { tenant }),
      (given) => given,
    );

  const actions = (
    <>
      <ConfirmButton text="Replace token" title={`Replace the token of ${tenant}?`} onConfirm={replaceToken}>
        <p>The present token stops working at once, wherever it is used.</p>
      </ConfirmButton>
      {isAdmin && (
        <DialogButton text="Delete tenant" look="danger">
          {(onClose) => <DeleteTenant tenant={tenant} onClose={onClose} />}
        </DialogButton>
      )}
    </>
  );

  return (
    <Page title={tenant} actions={scripts.data && scripts.problem?.status !== 404 && actions}>
      <Loaded from={{ ...scripts, data: detail.data && scripts.data }} missing={NO_TENANT}>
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
