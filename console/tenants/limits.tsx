import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { POLL_MS, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { TenantDetail } from "../api/types.ts";
import { Badge } from "../ui/badges.tsx";
import { Field } from "../ui/controls.tsx";
import { type Closable, ConfirmButton, Dialog, DialogButton } from "../ui/dialog.tsx";
import { Card, Page } from "../ui/layout.tsx";
import { Loaded } from "../ui/states.tsx";
import { LIMIT_GROUPS, type LimitKey, parseLimit } from "./limit-keys.ts";
import { NO_TENANT } from "./nav.tsx";

interface LimitProps {
  name: string;
  limit: LimitKey;
  detail: TenantDetail;
  /** Only for the admin. Null takes the tenant's own value away. */
  onSet?(name: string, value: unknown): Promise<void>;
}

function spell(value: unknown, { unset }: LimitKey): string {
  if (Array.isArray(value)) return value.join(", ") || "none";
  return typeof value === "number" ? value.toLocaleString("en") : String(value ?? unset);
}

function LimitDialog({ name, limit, detail, onSet, onClose }: Required<LimitProps> & Closable): VNode {
  const [text, setText] = useState([detail.effectiveLimits[name] ?? []].flat().join("\n"));
  const isList = limit.type === "list";
  return (
    <Dialog
      text="Save"
      title={`Change a limit of ${detail.id}`}
      onConfirm={() => onSet(name, parseLimit(limit, text))}
      onClose={onClose}
    >
      <Field
        label={name}
        hint={isList ? `${limit.meaning} One on each line, or empty for none.` : limit.meaning}
        rows={isList ? 4 : undefined}
        required={!isList}
        value={text}
        onInput={setText}
      />
      <p class="muted">It holds from the tenant's next call, and overrides mik.toml.</p>
    </Dialog>
  );
}

function Limit(props: LimitProps): VNode {
  const { name, limit, detail, onSet } = props;
  const isOwn = name in detail.limits;
  return (
    <li>
      <div>
        <code>{name} =</code> <b>{spell(detail.inheritedLimits[name] ?? detail.effectiveLimits[name], limit)}</b>{" "}
        {isOwn && <Badge tone="info">set for this tenant</Badge>}
        <small class="muted">{limit.meaning}</small>
      </div>
      {onSet && (
        <div class="row tight">
          {isOwn && (
            <ConfirmButton
              text="Reset"
              label={`Reset ${name}`}
              title={`Reset ${name}?`}
              onConfirm={() => onSet(name, null)}
            >
              <p>The value in mik.toml applies again, or else the default.</p>
            </ConfirmButton>
          )}
          <DialogButton text="Change" label={`Change ${name}`}>
            {(onClose) => <LimitDialog {...props} onSet={onSet} onClose={onClose} />}
          </DialogButton>
        </div>
      )}
    </li>
  );
}

export function LimitsPage({ tenant, isAdmin }: { tenant: string; isAdmin: boolean }): VNode {
  const resource = useResource("GET /tenants/{tenant}", { tenant }, POLL_MS);
  async function set(name: string, value: unknown): Promise<void> {
    await api("PATCH /tenants/{tenant}", { tenant, body: { limits: { [name]: value } } });
    resource.reload();
  }
  return (
    <Page
      title="Limits"
      about={`Those in force for ${tenant}. ${isAdmin ? "A change needs no restart." : "Only the operator can change them."}`}
    >
      <Loaded from={resource} missing={NO_TENANT}>
        {(detail) => (
          <div class="halves">
            {Object.entries(LIMIT_GROUPS).map(([title, limits]) => (
              <Card key={title} title={title}>
                <ul class="items">
                  {Object.entries(limits).map(([name, limit]) => (
                    <Limit key={name} name={name} limit={limit} detail={detail} onSet={isAdmin ? set : undefined} />
                  ))}
                </ul>
              </Card>
            ))}
          </div>
        )}
      </Loaded>
    </Page>
  );
}
