import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import { Field } from "../ui/controls.tsx";
import { type Closable, Dialog } from "../ui/dialog.tsx";
import { parseInput } from "../ui/json-input.ts";
import { go } from "../ui/route.ts";
import { type RunScope, runsPlace } from "./status.tsx";

function useScriptNames(tenant: string | null): string[] {
  const own = useResource(tenant ? "GET /tenants/{tenant}/scripts" : undefined, { tenant: tenant ?? "" });
  const platform = useResource(tenant ? undefined : "GET /handlers", {});
  const scripts =
    own.data?.scripts ??
    platform.data?.handlers.filter(({ kind, routes }) => kind === "script" && !routes.some(({ socket }) => socket));
  return scripts?.map(({ name }) => name) ?? [];
}

/** Digits alone are milliseconds. The gateway reads anything else. */
function parseDelay(typed: string): number | string | undefined {
  const text = typed.trim();
  return /^\d+$/.test(text) ? Number(text) : text || undefined;
}

export function StartRun({ tenant, first, onClose }: RunScope & Closable & { first: string }): VNode {
  const [script, setScript] = useState(first);
  const [input, setInput] = useState("");
  const [ownId, setOwnId] = useState("");
  const [delay, setDelay] = useState("");
  const names = useScriptNames(tenant);
  async function start(): Promise<void> {
    const body = { script, input: parseInput(input), id: ownId || undefined, delay: parseDelay(delay) };
    const { id } = await (tenant ? api("POST /tenants/{tenant}/runs", { tenant, body }) : api("POST /runs", { body }));
    go([...runsPlace(tenant), id]);
  }
  return (
    <Dialog text="Start run" title="Start a run" onConfirm={start} onClose={onClose}>
      <Field label="Script" required suggestions={names} value={script} onInput={setScript} />
      <Field
        label="Input (optional)"
        hint="JSON, which the script gets as req.body."
        rows={5}
        value={input}
        onInput={setInput}
      />
      <div class="fields fit">
        <Field label="Id (optional)" hint="The same id again starts nothing." value={ownId} onInput={setOwnId} />
        <Field label="Delay (optional)" hint="Such as 90s or 3d." value={delay} onInput={setDelay} />
      </div>
    </Dialog>
  );
}
