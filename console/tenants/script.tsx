import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { problemOf } from "../api/client.ts";
import { useAction } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { ScriptRef, ScriptSource, ScriptVersion } from "../api/types.ts";
import { ConfirmButton } from "../ui/dialog.tsx";
import { Card, Page } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";
import { draftKey, drafts } from "./drafts.ts";
import { TenantLogs } from "./logs.tsx";
import { SourceCard } from "./source.tsx";
import { Versions } from "./versions.tsx";

/** A script that has not been deployed yet has no live version. */
interface Stored {
  live?: ScriptSource;
  versions: ScriptVersion[];
}

async function read(script: ScriptRef): Promise<Stored> {
  try {
    const [live, kept] = await Promise.all([
      api("GET /tenants/{tenant}/scripts/{name}", script),
      api("GET /tenants/{tenant}/scripts/{name}/versions", script),
    ]);
    return { live, versions: kept.versions };
  } catch (thrown) {
    if (problemOf(thrown).code === "SCRIPT_NOT_FOUND") return { versions: [] };
    throw thrown;
  }
}

export function ScriptPage({ tenant, name, isAdmin }: { tenant: string; name: string; isAdmin: boolean }): VNode {
  const script = { tenant, name };
  const url = `/tenant/${tenant}/script/${name}`;
  const [stored, setStored] = useState<Stored>();
  const loading = useAction();
  const refresh = (): Promise<void> => read(script).then(setStored);
  const reload = (): void => void loading.run(refresh);
  useEffect(reload, []);

  async function remove(): Promise<void> {
    await api("DELETE /tenants/{tenant}/scripts/{name}", script);
    drafts.delete(draftKey(script));
    go(["tenants", tenant]);
  }

  const trail: [string, string][] = [
    ["Tenants", href(["tenants"])],
    [tenant, href(["tenants", tenant])],
  ];
  const actions = (
    <>
      <a class="button" href={href(["explorer"], { api: `tenant/${tenant}`, path: url })}>
        Call it
      </a>
      <ConfirmButton text="Delete script" title={`Delete ${name}?`} look="danger" onConfirm={remove}>
        <p>It stops being served, and all its versions go with it. This cannot be undone.</p>
      </ConfirmButton>
    </>
  );

  return (
    <Page
      title={name}
      trail={trail.slice(isAdmin ? 0 : 1)}
      about={<code>{url}</code>}
      actions={stored?.live && actions}
    >
      <Loaded from={{ data: stored, problem: loading.problem, reload }}>
        {({ live, versions }) => (
          <>
            <div class="with-aside">
              <SourceCard script={script} live={live} onDeploy={refresh} />
              {live ? (
                <Versions script={script} versions={versions} onChange={refresh} />
              ) : (
                <Card title="Versions">
                  <Empty title="Not deployed yet">Each deploy is kept here, to roll back to.</Empty>
                </Card>
              )}
            </div>
            <TenantLogs tenant={tenant} script={name} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
