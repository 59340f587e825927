import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api/session.ts";
import type { RunView } from "../api/types.ts";
import { LoadErrorOf } from "../overview/alerts.tsx";
import { Checkbox, Field } from "../ui/controls.tsx";
import { type Closable, ConfirmButton, Dialog, DialogButton } from "../ui/dialog.tsx";
import { parseInput } from "../ui/json-input.ts";
import { href } from "../ui/route.ts";
import { isDelayed } from "./status.tsx";

/** Does something to the run that is shown, and then reads it again. */
export type Post = (verb: "retry" | "cancel" | "wake" | "signal", body?: object) => Promise<void>;

export function postTo(tenant: string | null, id: string, onChange: () => void): Post {
  return (verb, body) =>
    api(tenant ? `POST /tenants/{tenant}/runs/{id}/${verb}` : `POST /runs/{id}/${verb}`, {
      tenant: tenant ?? "",
      id,
      body,
    }).then(onChange);
}

function SendSignal({ keys, post, onClose }: Closable & { keys: string[]; post: Post }): VNode {
  const [key, setKey] = useState(keys[0] ?? "");
  const [payload, setPayload] = useState("");
  const send = async (): Promise<void> => post("signal", { key, payload: parseInput(payload) });
  return (
    <Dialog text="Send signal" title="Send this run a signal" onConfirm={send} onClose={onClose}>
      <Field label="Key" required suggestions={keys} value={key} onInput={setKey} />
      <Field
        label="Payload (optional)"
        hint="JSON, which host.waitFor gives. No other run gets it."
        rows={5}
        value={payload}
        onInput={setPayload}
      />
    </Dialog>
  );
}

function Retry({ run, post }: { run: RunView; post: Post }): VNode {
  const [latest, setLatest] = useState(false);
  const [text, title, effect] =
    run.undo === "failed"
      ? ["Retry undo", "Retry the undos that failed?", "Only they run again. The run stays failed."]
      : ["Retry", "Retry this run?", "Its completed steps keep their results. The rest of it runs again."];
  return (
    <ConfirmButton text={text} title={title} look="primary" onConfirm={() => post("retry", { latest })}>
      <p>{effect}</p>
      {run.script && (
        <Checkbox checked={latest} onChange={setLatest}>
          Use the script's current version
        </Checkbox>
      )}
      {!run.tenant && (latest || run.module) && (
        <LoadErrorOf name={run.script ?? run.module ?? ""} kind={run.script ? "script" : "module"} />
      )}
    </ConfirmButton>
  );
}

export function Controls({ run, post }: { run: RunView; post: Post }): VNode {
  const keys = [...new Set(run.waits.flatMap(({ key }) => key ?? []))];
  return (
    <>
      {run.attempts > 0 && (
        <a class="button" href={href(["requests", run.id])}>
          Calls and logs
        </a>
      )}
      {(isDelayed(run) || run.waits.some(({ kind }) => kind === "sleep")) && (
        <ConfirmButton text="Wake" title="Wake this run?" onConfirm={() => post("wake", {})}>
          <p>{isDelayed(run) ? "It starts now, without the rest of its delay." : "Each of its sleeps ends now."}</p>
        </ConfirmButton>
      )}
      {keys.length > 0 && (
        <DialogButton text="Signal">
          {(onClose) => <SendSignal keys={keys} post={post} onClose={onClose} />}
        </DialogButton>
      )}
      {run.status === "failed" && run.undo !== "completed" && <Retry run={run} post={post} />}
      {run.endedAt === null && run.undo === null && (
        <ConfirmButton text="Cancel run" title="Cancel this run?" look="danger" onConfirm={() => post("cancel")}>
          <p>
            It stops now, and counts as failed. Its finished steps that have an <code>undo</code> are undone. What the
            others did stays done.
          </p>
        </ConfirmButton>
      )}
    </>
  );
}
