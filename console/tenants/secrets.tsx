import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { ApiError, problemOf } from "../api/client.ts";
import { POLL_MS, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import { Checkbox, Field } from "../ui/controls.tsx";
import { type Closable, ConfirmButton, Dialog, DialogButton } from "../ui/dialog.tsx";
import { plural, size } from "../ui/format.ts";
import { Card, Page } from "../ui/layout.tsx";
import { Empty, Loaded, Notice } from "../ui/states.tsx";
import { NO_TENANT } from "./nav.tsx";

const KEY_VARIABLE = "MIK_SECRETS_KEY";

/** Adds what to do about a gateway that lacks the key. */
function withRemedy(thrown: unknown, isAdmin: boolean): never {
  const problem = problemOf(thrown);
  if (!problem.detail.includes(KEY_VARIABLE)) throw thrown;
  const remedy = isAdmin
    ? "Put the key in the gateway's environment, and restart it. For a first key, run: openssl rand -hex 32"
    : "Ask the operator to put that right.";
  throw new ApiError({ ...problem, detail: `${problem.detail} Nothing was saved. ${remedy}` });
}

function describe(value: string): string {
  if (value === "") return "Text of one or more lines, stored just as it is typed.";
  const extent = `${plural(value.split("\n").length, "line")}, ${size(new Blob([value]).size)}.`;
  return value === value.trim() ? extent : `${extent} It begins or ends with white space, which is stored too.`;
}

interface SecretProps extends Closable {
  /** Undefined for a new secret. */
  name?: string;
  taken: string[];
  onSave(name: string, value: string): Promise<void>;
}

/** The value is in this dialog's state alone, so it is gone once that closes. */
function SecretDialog({ name: given, taken, onSave, onClose }: SecretProps): VNode {
  const [name, setName] = useState(given ?? "");
  const [value, setValue] = useState("");
  const [isShown, setShown] = useState(false);
  const isReplacing = taken.includes(name);
  return (
    <Dialog
      text={isReplacing ? "Replace" : "Save"}
      title={given ? `Replace ${given}` : "Add a secret"}
      onConfirm={() => onSave(name, value)}
      onClose={onClose}
    >
      {!given && (
        <Field
          label="Name"
          hint={
            isReplacing
              ? `There already is a secret ${name}. This replaces its value.`
              : "Up to 64 letters, digits and _, such as API_KEY. It cannot start with a digit."
          }
          pattern="[A-Za-z_]\w{0,63}"
          required
          value={name}
          onInput={setName}
        />
      )}
      <div class={isShown ? undefined : "masked"}>
        <Field label="Value" hint={describe(value)} rows={5} required value={value} onInput={setValue} />
      </div>
      <Checkbox checked={isShown} onChange={setShown}>
        Show what I type
      </Checkbox>
    </Dialog>
  );
}

export function SecretsPage({ tenant, isAdmin }: { tenant: string; isAdmin: boolean }): VNode {
  const list = useResource("GET /tenants/{tenant}/secrets", { tenant }, POLL_MS);
  const [done, setDone] = useState<string>();
  const taken = list.data?.secrets ?? [];

  async function save(name: string, body: string): Promise<void> {
    setDone(undefined);
    await api("PUT /tenants/{tenant}/secrets/{name}", { tenant, name, body }).catch((thrown) =>
      withRemedy(thrown, isAdmin),
    );
    setDone(`${name} is saved. Scripts get it from their next call`);
    list.reload();
  }

  async function remove(name: string): Promise<void> {
    await api("DELETE /tenants/{tenant}/secrets/{name}", { tenant, name }).finally(list.reload);
    setDone(`${name} is deleted`);
  }

  const item = (name: string): VNode => (
    <li key={name}>
      <code>{name}</code>
      <div class="row">
        <DialogButton text="Replace" label={`Replace ${name}`}>
          {(onClose) => <SecretDialog name={name} taken={taken} onSave={save} onClose={onClose} />}
        </DialogButton>
        <ConfirmButton
          text="Delete"
          label={`Delete ${name}`}
          title={`Delete ${name}?`}
          look="danger"
          onConfirm={() => remove(name)}
        >
          <p>Scripts no longer get it from their next call. Its value cannot be brought back.</p>
        </ConfirmButton>
      </div>
    </li>
  );
  const add = (
    <DialogButton text="Add secret" look="primary">
      {(onClose) => <SecretDialog taken={taken} onSave={save} onClose={onClose} />}
    </DialogButton>
  );
  const none = <Empty title="No secrets yet">Add an API key or a password, to keep it out of your source.</Empty>;

  return (
    <Page
      title="Secrets"
      about={`Every script of ${tenant} can read these. A value is never shown here once it is saved.`}
    >
      {done && <Notice tone="good" title={done} />}
      <Loaded from={list} missing={NO_TENANT}>
        {({ secrets }) => (
          <Card title="Stored secrets" actions={add}>
            {secrets.length > 0 ? <ul class="items">{secrets.map(item)}</ul> : none}
            <footer class="muted">
              A script reads one as <code>host.secrets.NAME</code>.
            </footer>
          </Card>
        )}
      </Loaded>
    </Page>
  );
}
