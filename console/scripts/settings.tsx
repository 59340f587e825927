import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Resource, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { Catalog, ScriptRef, ScriptSettingsView } from "../api/types.ts";
import { Ago } from "../ui/badges.tsx";
import { Checkbox, Field } from "../ui/controls.tsx";
import { type Closable, Dialog, DialogButton } from "../ui/dialog.tsx";
import { dateTime } from "../ui/format.ts";
import { Card, Facts } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Failure } from "../ui/states.tsx";
import type { Shown } from "./conflict.tsx";

export function urlOf({ tenant, name }: ScriptRef): string {
  return `/tenant/${tenant}/script/${name}`;
}

interface SettingsProps extends Shown {
  catalog: Resource<Catalog>;
}

function Subscriptions(props: {
  catalog: Resource<Catalog>;
  before: string[];
  events: string[];
  onChange(events: string[]): void;
}): VNode {
  const { catalog, before, events, onChange } = props;
  const open = catalog.data?.events;
  const offered = [...new Set([...(open ?? []), ...before])];
  return (
    <fieldset class="field">
      <legend>Events that start a run</legend>
      {offered.map((event) => (
        <Checkbox
          key={event}
          checked={events.includes(event)}
          onChange={(isOn) => onChange(isOn ? [...events, event] : events.filter((each) => each !== event))}
        >
          {event}
          {open?.includes(event) === false && " (no longer open to tenants)"}
        </Checkbox>
      ))}
      {open?.length === 0 && <small>The operator has opened no event to tenants.</small>}
      <Failure problem={catalog.problem} />
    </fieldset>
  );
}

/** A write replaces all the settings, so they are read as it opens, and only the user's changes are laid over them. */
function SettingsDialog({ script, deployed, catalog, watch, onClose }: SettingsProps & Closable): VNode {
  const route = "GET /tenants/{tenant}/scripts/{name}/settings";
  const before = useResource(route, script).data ?? deployed.settings;
  const limits = useResource("GET /tenants/{tenant}", script).data?.effectiveLimits;
  const [changes, setChanges] = useState<Partial<ScriptSettingsView>>({});
  const settings = { ...before, ...changes };
  const change = (more: Partial<ScriptSettingsView>): void => setChanges({ ...changes, ...more });

  async function save(): Promise<void> {
    const { cron, timezone, ...rest } = { ...(await api(route, script)), ...changes };
    const body = { ...rest, cron: cron?.trim() || null, timezone: timezone.trim() || null };
    await api("PUT /tenants/{tenant}/scripts/{name}/settings", { ...script, body });
    await watch.refresh();
  }

  return (
    <Dialog text="Save" title={`Settings of ${script.name}`} onConfirm={save} onClose={onClose}>
      {!deployed.isHook && (
        <Checkbox checked={settings.public} onChange={(isPublic) => change({ public: isPublic })}>
          Give it a URL, which anyone can call
        </Checkbox>
      )}
      <Field
        label="Schedule"
        hint={
          limits?.max_schedules === 0
            ? "The operator allows this tenant no schedules (max_schedules)."
            : 'Cron fields, or English such as "every weekday at 8am". Once a minute at most. Empty for none.'
        }
        value={settings.cron ?? ""}
        onInput={(cron) => change({ cron })}
      />
      <Field
        label="Time zone"
        hint="Of the schedule, such as Europe/London."
        suggestions={["UTC", ...Intl.supportedValuesOf("timeZone")]}
        value={settings.timezone}
        onInput={(timezone) => change({ timezone })}
      />
      <Subscriptions
        catalog={catalog}
        before={before.events}
        events={settings.events}
        onChange={(events) => change({ events })}
      />
    </Dialog>
  );
}

export function SettingsCard(props: SettingsProps): VNode {
  const { script, deployed } = props;
  const { public: isPublic, cron, timezone, nextRunAt, events } = deployed.settings;
  const actions = (
    <>
      <a href={href(["tenants", script.tenant, "runs"], { script: script.name })}>Its runs</a>
      <DialogButton text="Change" label="Change settings">
        {(onClose) => <SettingsDialog {...props} onClose={onClose} />}
      </DialogButton>
    </>
  );
  const next = nextRunAt && (
    <>
      {dateTime(nextRunAt, timezone)} (<Ago time={nextRunAt} />)
    </>
  );
  return (
    <Card title="Settings" actions={actions}>
      <div class="padded">
        <Facts
          of={{
            URL: isPublic ? <code>{urlOf(script)}</code> : "None",
            Schedule: cron ? <code>{cron}</code> : "None",
            [`Next run, in ${timezone}`]: next,
            Events: events.join(", ") || "None",
          }}
        />
      </div>
    </Card>
  );
}
