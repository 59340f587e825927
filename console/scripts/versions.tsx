import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { KeptVersion, ScriptRef } from "../api/types.ts";
import { Ago, Badge } from "../ui/badges.tsx";
import { Code } from "../ui/code.tsx";
import { type Closable, Dialog, DialogButton } from "../ui/dialog.tsx";
import { count, duration, percent, plural } from "../ui/format.ts";
import { Card } from "../ui/layout.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { type Deployed, expecting, type Stored } from "./stored.ts";

export const FIGURES_NOTE = "Calls, errors and times are those of the gateway that answers, since it started.";

export function Errors({ errors, calls }: KeptVersion["stats"]): VNode {
  return (
    <span class={errors > 0 ? "text-bad" : undefined}>
      {count(errors)}
      {errors > 0 && ` (${percent(errors, calls)})`}
    </span>
  );
}

interface VersionsProps {
  script: ScriptRef;
  deployed: Deployed;
  refresh(): Promise<Stored>;
}

function RollBack(props: VersionsProps & Closable & { text: string; version: number }): VNode {
  const { script, deployed, version, text, refresh, onClose } = props;
  const { live, canary } = deployed;
  const [liveAtFirst] = useState(live.version);
  const kept = useResource("GET /tenants/{tenant}/scripts/{name}", { ...script, query: { version: `${version}` } });
  const input = { ...script, body: { version }, headers: expecting(live.version) };
  const rollBack = (): Promise<unknown> =>
    api("POST /tenants/{tenant}/scripts/{name}/rollback", input).finally(refresh);
  return (
    <Dialog text={text} title={`Make version ${version} live?`} onConfirm={rollBack} onClose={onClose}>
      {live.version !== liveAtFirst && <Notice tone="warn" title={`Version ${live.version} has just gone live`} />}
      <p>
        The next call gets this source. Version {live.version} is kept.
        {canary && ` The canary of version ${canary.version} ends.`}
      </p>
      <Loaded from={kept}>{({ source }) => <Code text={source} />}</Loaded>
    </Dialog>
  );
}

function State(props: VersionsProps & { kept: KeptVersion }): VNode {
  const { live, canary } = props.deployed;
  const { version, weight } = props.kept;
  if (version === live.version) return <Badge tone="good">live{canary && `, ${weight}%`}</Badge>;
  if (version === canary?.version) return <Badge tone="info">canary, {weight}%</Badge>;
  const text = version < live.version ? "Roll back" : "Restore";
  return (
    <DialogButton text={text} label={`${text} to version ${version}`}>
      {(onClose) => <RollBack {...props} text={text} version={version} onClose={onClose} />}
    </DialogButton>
  );
}

function Figures({ stats }: KeptVersion): VNode | null {
  if (stats.calls === 0) return null;
  return (
    <small class="muted">
      {plural(stats.calls, "call")} · <Errors {...stats} /> failed · mean {duration(stats.meanMs)} · 95th{" "}
      {duration(stats.p95Ms)}
    </small>
  );
}

export function Versions(props: VersionsProps): VNode {
  return (
    <Card title="Versions">
      <ol class="items">
        {props.deployed.versions.map((kept) => (
          <li key={kept.version}>
            <div>
              <b>{kept.version}</b>{" "}
              <span class="muted">
                deployed <Ago time={kept.createdAt} />
              </span>
            </div>
            <State {...props} kept={kept} />
            <Figures {...kept} />
          </li>
        ))}
      </ol>
      <footer class="muted">{FIGURES_NOTE}</footer>
    </Card>
  );
}
