import type { ComponentChildren, VNode } from "preact";
import { type Resource, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { Catalog, Hook, ScriptRef } from "../api/types.ts";
import { TenantLogs } from "../tenants/logs.tsx";
import { NO_TENANT } from "../tenants/nav.tsx";
import { Badge } from "../ui/badges.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { Card, Page } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";
import { CanaryCard } from "./canary.tsx";
import { Contract } from "./contract.tsx";
import { draftKey, drafts } from "./drafts.ts";
import { useEdit } from "./edit.ts";
import { SettingsCard, urlOf } from "./settings.tsx";
import { SourceCard } from "./source.tsx";
import { expecting, type Stored, useStored } from "./stored.ts";
import { TrialCard } from "./trial.tsx";
import { Versions } from "./versions.tsx";

const STARTER = `import { ok, script } from "mik-sdk";

export default script(async (req, host) => {
  host.log.info("Greeting", { name: req.query.name });
  return ok({ message: \`Hello, \${req.query.name ?? "world"}!\` });
});
`;

interface WorkbenchProps {
  script: ScriptRef;
  stored: Stored;
  catalog: Resource<Catalog>;
  hook: Hook | undefined;
  refresh(): Promise<Stored>;
}

function Workbench({ script, stored, catalog, hook, refresh }: WorkbenchProps): VNode {
  const edit = useEdit(script, stored, hook?.starter ?? STARTER);
  const shared = stored && { script, deployed: stored, refresh };
  return (
    <div class="with-aside">
      <div class="stack">
        <SourceCard script={script} isHook={hook !== undefined} stored={stored} edit={edit} refresh={refresh} />
        {(hook || stored?.isHook) && <TrialCard script={script} source={edit.source} sample={hook?.sampleInput} />}
      </div>
      <div class="stack">
        {shared && stored.canary && <CanaryCard key={stored.canary.version} {...shared} canary={stored.canary} />}
        {hook && (
          <Card title="Contract">
            <div class="stack padded">
              <Contract hook={hook} />
            </div>
          </Card>
        )}
        {shared && <SettingsCard {...shared} catalog={catalog} />}
        {shared ? (
          <Versions {...shared} />
        ) : (
          <Card title="Versions">
            <Empty title="Not deployed yet">Each deploy is kept here, to roll back to.</Empty>
          </Card>
        )}
      </div>
      <TenantLogs tenant={script.tenant} script={script.name} />
    </div>
  );
}

function describe(script: ScriptRef, stored: Stored, isHook: boolean): ComponentChildren {
  if (isHook) {
    const who = stored ? "calls this script in place of its default" : "uses its default until you deploy this";
    return `The platform ${who}. A hook has no URL.`;
  }
  if (!stored) return "It is not deployed yet.";
  if (!stored.settings.public) return "It has no URL. Runs and your other scripts can still call it.";
  return <code>{urlOf(script)}</code>;
}

export function ScriptPage(script: ScriptRef): VNode {
  const { tenant, name } = script;
  const resource = useStored({ tenant, name });
  const catalog = useResource("GET /tenants/{tenant}/catalog", { tenant });
  const hook = catalog.data?.hooks.find((each) => each.name === name);
  // Only the catalog tells whether a new script is a hook, and so what it starts as.
  const stored = resource.data === null && !catalog.data && !catalog.problem ? undefined : resource.data;
  const problem = resource.problem ?? (stored?.isHook === false ? undefined : catalog.problem);
  const isHook = stored?.isHook ?? hook !== undefined;

  function reload(): void {
    resource.reload();
    catalog.reload();
  }

  async function remove(version: number): Promise<void> {
    await api("DELETE /tenants/{tenant}/scripts/{name}", { tenant, name, headers: expecting(version) });
    drafts.delete(draftKey(script));
    go(["tenants", tenant]);
  }

  const actions = stored && (
    <>
      {stored.settings.public && (
        <a class="button" href={href(["explorer"], { api: `tenant/${tenant}`, path: urlOf(script) })}>
          Call it
        </a>
      )}
      <ConfirmButton
        text="Delete script"
        title={`Delete ${name}?`}
        look="danger"
        onConfirm={() => remove(stored.live.version)}
      >
        <p>
          {isHook ? "The platform's default answers again." : "It stops being served."} Version {stored.live.version},
          which is live, goes with all the others and with its settings. This cannot be undone.
        </p>
      </ConfirmButton>
    </>
  );

  return (
    <Page
      title={name}
      trail={[["Scripts", href(["tenants", tenant])]]}
      badge={isHook && <Badge tone="plain">hook</Badge>}
      about={stored !== undefined && describe(script, stored, isHook)}
      actions={actions}
    >
      <Loaded
        from={{ data: stored, problem, reload }}
        missing={resource.problem?.code === "NOT_FOUND" ? NO_TENANT : undefined}
      >
        {(data) => (
          <Workbench script={{ tenant, name }} stored={data} catalog={catalog} hook={hook} refresh={resource.refresh} />
        )}
      </Loaded>
    </Page>
  );
}
