import type { VNode } from "preact";
import { useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { KeptVersion } from "../api/types.ts";
import { Ago, Badge } from "../ui/badges.tsx";
import { Code } from "../ui/code.tsx";
import { type Closable, DialogButton } from "../ui/dialog.tsx";
import { count, duration, percent, plural } from "../ui/format.ts";
import { Card } from "../ui/layout.tsx";
import { Loaded } from "../ui/states.tsx";
import { ChangeDialog, type Shown } from "./conflict.tsx";

export const FIGURES_NOTE = "Calls, errors and times are those of the gateway that answers, since it started.";

export function Errors({ errors, calls }: KeptVersion["stats"]): VNode {
  return (
    <span class={errors > 0 ? "text-bad" : undefined}>
      {count(errors)}
      {errors > 0 && ` (${percent(errors, calls)})`}
    </span>
  );
}

function RollBack({ version, ...props }: Shown & Closable & { text: string; version: number }): VNode {
  const { live, canary } = props.deployed;
  const kept = useResource("GET /tenants/{tenant}/scripts/{name}", {
    ...props.script,
    query: { version: `${version}` },
  });
  return (
    <ChangeDialog
      {...props}
      title={`Make version ${version} live?`}
      write={(input) => api("POST /tenants/{tenant}/scripts/{name}/rollback", { ...input, body: { version } })}
    >
      <p>
        The next call gets this source, of version {version}. Version {live.version} is kept.
        {canary && ` The canary of version ${canary.version} ends.`}
      </p>
      <Loaded from={kept}>{({ source }) => <Code text={source} />}</Loaded>
    </ChangeDialog>
  );
}

function State({ kept, ...props }: Shown & { kept: KeptVersion }): VNode {
  const { live, canary } = props.deployed;
  const { version, weight } = kept;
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
      {plural(stats.calls, "call")} · <Errors {...stats} /> failed · mean {duration(stats.meanMs)} · 95% within{" "}
      {duration(stats.p95Ms)}
    </small>
  );
}

export function Versions(props: Shown): VNode {
  return (
    <Card title="Versions">
      <ol class="items">
        {props.deployed.versions.map((kept) => (
          <li key={`${kept.version} ${kept.createdAt}`}>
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
