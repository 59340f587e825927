import type { ComponentChildren, VNode } from "preact";
import { type Resource, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { Catalog, Hook, ScriptRef } from "../api/types.ts";
import { TenantLogs } from "../tenants/logs.tsx";
import { NO_TENANT } from "../tenants/nav.tsx";
import { Badge } from "../ui/badges.tsx";
import { type Closable, DialogButton } from "../ui/dialog.tsx";
import { Card, Page } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded, Notice } from "../ui/states.tsx";
import { CanaryCard } from "./canary.tsx";
import { ChangeDialog, type Shown } from "./conflict.tsx";
import { Contract } from "./contract.tsx";
import { draftKey, drafts, STARTER } from "./drafts.ts";
import { useEdit } from "./edit.ts";
import { SettingsCard, urlOf } from "./settings.tsx";
import { SourceCard } from "./source.tsx";
import { type Stored, useStored, type Watch } from "./stored.ts";
import { TrialCard } from "./trial.tsx";
import { Versions } from "./versions.tsx";

interface WorkbenchProps {
  script: ScriptRef;
  stored: Stored;
  catalog: Resource<Catalog>;
  hook: Hook | undefined;
  watch: Watch;
}

function Workbench({ script, stored, catalog, hook, watch }: WorkbenchProps): VNode {
  const edit = useEdit(script, stored, hook?.starter ?? STARTER);
  const shared = stored && { script, deployed: stored, watch };
  return (
    <div class="with-aside">
      <div class="stack">
        <SourceCard script={script} isHook={hook !== undefined} stored={stored} edit={edit} watch={watch} />
        {(hook || stored?.isHook) && <TrialCard script={script} source={edit.source} sample={hook?.sampleInput} />}
      </div>
      <div class="stack">
        {shared && stored.canary && <CanaryCard key={stored.canary.createdAt} {...shared} canary={stored.canary} />}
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

function DeleteScript(props: Shown & Closable): VNode {
  const { script, deployed } = props;
  async function remove(input: ScriptRef): Promise<void> {
    await api("DELETE /tenants/{tenant}/scripts/{name}", input);
    drafts.delete(draftKey(script));
    go(["tenants", script.tenant]);
  }
  return (
    <ChangeDialog {...props} text="Delete script" title={`Delete ${script.name}?`} look="danger" write={remove}>
      <p>
        {deployed.isHook ? "The platform's default answers again." : "It stops being served."} Version{" "}
        {deployed.live.version}, which is live, goes with all the others and with its settings. This cannot be undone.
      </p>
    </ChangeDialog>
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

  const actions = stored && (
    <>
      {stored.settings.public && (
        <a class="button" href={href(["explorer"], { api: `tenant/${tenant}`, path: urlOf(script) })}>
          Call it
        </a>
      )}
      <DialogButton text="Delete script" look="danger">
        {(onClose) => <DeleteScript script={script} deployed={stored} watch={resource} onClose={onClose} />}
      </DialogButton>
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
      {stored === null && resource.seen.length > 0 && (
        <Notice tone="warn" title="While this page was open, the script was deleted" />
      )}
      <Loaded
        from={{ data: stored, problem, reload }}
        missing={resource.problem?.code === "NOT_FOUND" ? NO_TENANT : undefined}
      >
        {(data) => <Workbench script={{ tenant, name }} stored={data} catalog={catalog} hook={hook} watch={resource} />}
      </Loaded>
    </Page>
  );
}
