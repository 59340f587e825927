import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { ApiError } from "../api/client.ts";
import { useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { ScriptView } from "../api/types.ts";
import { Ago, Badge } from "../ui/badges.tsx";
import { Field } from "../ui/controls.tsx";
import { type Closable, Dialog, DialogButton } from "../ui/dialog.tsx";
import { NONE, size } from "../ui/format.ts";
import { Card, type Column, Table } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty } from "../ui/states.tsx";
import { draftedBy, draftKey, drafts, STARTER } from "./drafts.ts";
import { urlOf } from "./settings.tsx";

interface ListProps {
  tenant: string;
  scripts: ScriptView[];
}

/** A script that is only a draft has nothing but its name. */
type Row = Partial<ScriptView> & { name: string };

function NewScript({ tenant, scripts, onClose }: ListProps & Closable): VNode {
  const [name, setName] = useState("");
  const hooks = useResource("GET /tenants/{tenant}/catalog", { tenant }).data?.hooks ?? [];
  const hook = hooks.find((each) => each.name === name);
  const isTaken = (each: string, among = scripts): boolean =>
    among.some((script) => script.name === each) || draftedBy(tenant).includes(each);

  function hint(): string {
    if (isTaken(name)) return `There already is a script ${name}. This opens it.`;
    if (hook) return `This replaces the platform's hook ${name}, and starts from its contract.`;
    return `Letters, digits, - and _. Its URL, if you give it one, is ${urlOf({ tenant, name: name || "<name>" })}.`;
  }

  async function open(): Promise<void> {
    if (!isTaken(name)) {
      const [latest, catalog] = await Promise.all([
        api("GET /tenants/{tenant}/scripts", { tenant }),
        api("GET /tenants/{tenant}/catalog", { tenant }),
      ]);
      if (isTaken(name, latest.scripts))
        throw new ApiError({ status: 409, detail: `A script ${name} has just been deployed.` });
      const starter = catalog.hooks.find((each) => each.name === name)?.starter ?? STARTER;
      drafts.set(draftKey({ tenant, name }), { source: starter, seen: [] });
    }
    go(["tenants", tenant, "scripts", name]);
  }
  return (
    <Dialog text={isTaken(name) ? "Open it" : "New script"} title="Name the script" onConfirm={open} onClose={onClose}>
      <Field
        label="Name"
        hint={hint()}
        pattern="[A-Za-z0-9][\w\-]{0,62}"
        suggestions={hooks.map((each) => each.name).filter((each) => !isTaken(each))}
        required
        value={name}
        onInput={setName}
      />
    </Dialog>
  );
}

function triggersOf({ isHook, settings }: Row): string {
  if (!settings) return NONE;
  const { public: isPublic, cron, events } = settings;
  const triggers = [isHook && "The platform", isPublic && "URL", cron && "Schedule", events.length > 0 && "Events"];
  return triggers.filter(Boolean).join(", ") || "Other scripts";
}

export function Scripts({ tenant, scripts }: ListProps): VNode {
  const drafted = draftedBy(tenant);
  const undeployed = drafted.filter((name) => !scripts.some((script) => script.name === name));
  const rows: Row[] = [...scripts, ...undeployed.map((name) => ({ name }))];
  const title = ({ name, isHook, canary }: Row): VNode => (
    <div class="row tight">
      <a href={href(["tenants", tenant, "scripts", name])}>{name}</a>
      {isHook && <Badge tone="plain">hook</Badge>}
      {canary && <Badge tone="info">canary, {canary.weight}%</Badge>}
      {drafted.includes(name) && <Badge tone="warn">draft</Badge>}
    </div>
  );
  const columns: Column<Row>[] = [
    { title: "Script", class: "main", cell: title },
    { title: "Called by", class: "wide muted", cell: triggersOf },
    { title: "Live version", class: "end", cell: ({ version }) => version ?? NONE },
    { title: "Size", class: "end wide", cell: ({ sizeBytes }) => (sizeBytes ? size(sizeBytes) : NONE) },
    {
      title: "Deployed",
      class: "end wide muted",
      cell: ({ createdAt }) => (createdAt ? <Ago time={createdAt} /> : NONE),
    },
  ];
  const create = (
    <DialogButton text="New script" look="primary">
      {(onClose) => <NewScript tenant={tenant} scripts={scripts} onClose={onClose} />}
    </DialogButton>
  );
  return (
    <Card title="Scripts" actions={create}>
      {rows.length > 0 ? (
        <Table rows={rows} keyOf={({ name }) => name} columns={columns} />
      ) : (
        <Empty title="No scripts yet">
          Write one here with New script, or upload a file with <code>mik deploy</code>. The{" "}
          <a href={href(["tenants", tenant, "catalog"])}>catalog</a> has the hooks to replace and the modules to call.
        </Empty>
      )}
    </Card>
  );
}
