import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import { isOf } from "../explorer/apis.ts";
import { type Document, operationsOf } from "../explorer/openapi.ts";
import { LoadErrorOf } from "../overview/alerts.tsx";
import { urlOf } from "../scripts/settings.tsx";
import { Field } from "../ui/controls.tsx";
import { type Closable, Dialog } from "../ui/dialog.tsx";
import { parseInput } from "../ui/json-input.ts";
import { go } from "../ui/route.ts";
import { type RunScope, runsPlace } from "./status.tsx";

/** The scripts that can be run, which a socket cannot. */
export function useScriptNames(tenant: string | null): string[] {
  const input = { tenant: tenant ?? "" };
  const own = useResource(tenant ? "GET /tenants/{tenant}/scripts" : undefined, input).data?.scripts;
  const described = useResource(tenant ? "GET /openapi/tenant/{tenant}" : undefined, input).data;
  const platform = useResource(tenant ? undefined : "GET /handlers", {}).data?.handlers;
  return useMemo(() => {
    const scripts = platform?.filter(({ kind, routes }) => kind === "script" && !routes.some(({ socket }) => socket));
    if (!own || !described) return scripts?.map(({ name }) => name) ?? [];
    const sockets = operationsOf(described as object as Document).filter(({ socket }) => socket);
    return own
      .map(({ name }) => name)
      .filter((name) => !sockets.some((each) => isOf({ url: urlOf({ ...input, name }) }, each)));
  }, [own, described, platform]);
}

/** Digits alone are milliseconds. The gateway reads anything else. */
function parseDelay(typed: string): number | string | undefined {
  const text = typed.trim();
  return /^\d+$/.test(text) ? Number(text) : text || undefined;
}

export function StartRun({
  tenant,
  names,
  first,
  onClose,
}: RunScope & Closable & { names: string[]; first: string }): VNode {
  const [script, setScript] = useState(first);
  const [input, setInput] = useState("");
  const [ownId, setOwnId] = useState("");
  const [delay, setDelay] = useState("");
  async function start(): Promise<void> {
    const body = { script, input: parseInput(input), id: ownId || undefined, delay: parseDelay(delay) };
    const { id } = await (tenant ? api("POST /tenants/{tenant}/runs", { tenant, body }) : api("POST /runs", { body }));
    go([...runsPlace(tenant), id]);
  }
  return (
    <Dialog text="Start run" title="Start a run" onConfirm={start} onClose={onClose}>
      <Field label="Script" required suggestions={names} value={script} onInput={setScript} />
      {!tenant && <LoadErrorOf name={script} kind="script" />}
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
