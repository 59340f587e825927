import type { VNode } from "preact";
import { useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { ScriptRef, ScriptVersion } from "../api/types.ts";
import { Ago, Badge } from "../ui/badges.tsx";
import { Code } from "../ui/code.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { Card, type Column, Table } from "../ui/layout.tsx";
import { Loaded } from "../ui/states.tsx";

function Preview({ script, version }: { script: ScriptRef; version: number }): VNode {
  const kept = useResource("GET /tenants/{tenant}/scripts/{name}", { ...script, query: { version: `${version}` } });
  return <Loaded from={kept}>{({ source }) => <Code text={source} />}</Loaded>;
}

export function Versions(props: { script: ScriptRef; versions: ScriptVersion[]; onChange(): Promise<void> }): VNode {
  const { script, versions, onChange } = props;
  const live = versions.find(({ active }) => active)?.version ?? 0;

  function state({ version, active }: ScriptVersion): VNode {
    if (active) return <Badge tone="good">live</Badge>;
    const text = version < live ? "Roll back" : "Restore";
    const rollBack = (): Promise<void> =>
      api("POST /tenants/{tenant}/scripts/{name}/rollback", { ...script, body: { version } }).then(onChange);
    return (
      <ConfirmButton
        text={text}
        label={`${text} to version ${version}`}
        title={`Make version ${version} live?`}
        onConfirm={rollBack}
      >
        <p>The next request gets this source. Version {live} is kept.</p>
        <Preview script={script} version={version} />
      </ConfirmButton>
    );
  }
  const columns: Column<ScriptVersion>[] = [
    { title: "No.", cell: ({ version }) => <b>{version}</b> },
    { title: "Deployed", class: "main muted", cell: ({ createdAt }) => <Ago time={createdAt} /> },
    { title: "State", class: "end", cell: state },
  ];
  return (
    <Card title="Versions">
      <Table rows={versions} keyOf={({ version }) => version} columns={columns} />
    </Card>
  );
}
