import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { problemOf } from "../api/client.ts";
import { useAction } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { ApiInput, Problem, ScriptRef, ScriptSource } from "../api/types.ts";
import { Badge } from "../ui/badges.tsx";
import { Button } from "../ui/controls.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { Card } from "../ui/layout.tsx";
import { Failure, Notice } from "../ui/states.tsx";
import { type Draft, draftKey, drafts } from "./drafts.ts";
import { Editor } from "./editor.tsx";

const CHECK_AFTER_MS = 700;

const STARTER = `import { ok, script } from "mik-sdk";

export default script(async (req, host) => {
  host.log.info("Greeting", { name: req.query.name });
  return ok({ message: \`Hello, \${req.query.name ?? "world"}!\` });
});
`;

/** The gateway's answer to an upload or a dry run of `source`. */
interface UploadResult {
  source: string;
  problem?: Problem;
  version?: number;
}

function upload(source: string, input: ApiInput<"PUT /tenants/{tenant}/scripts/{name}">): Promise<UploadResult> {
  return api("PUT /tenants/{tenant}/scripts/{name}", { ...input, body: source }).then(
    (answer) => ({ source, version: answer?.version }),
    (thrown) => ({ source, problem: problemOf(thrown) }),
  );
}

interface SourceProps {
  script: ScriptRef;
  /** Undefined for a new script. */
  live: ScriptSource | undefined;
  /** Resolves once `live` is current. */
  onDeploy(): Promise<void>;
}

/** The editor, with a dry run at each pause in typing. A deploy never overwrites a version that the user has not seen. */
export function SourceCard({ script, live, onDeploy }: SourceProps): VNode {
  const key = draftKey(script);
  const [draft, setDraft] = useState(drafts.get(key));
  const [lastResult, setLastResult] = useState<UploadResult>();
  const [isOvertaken, setOvertaken] = useState(false);
  const action = useAction();
  // A text area turns every line ending into a line feed.
  const deployed = (live?.source ?? STARTER).replace(/\r\n?/g, "\n");
  const source = draft?.source ?? deployed;
  const checked = lastResult?.source === source ? lastResult : undefined;
  const flaw = checked?.problem?.code === "INVALID_SCRIPT" ? checked.problem : undefined;

  function keep(next: Draft | undefined): void {
    if (next) drafts.set(key, next);
    else drafts.delete(key);
    setDraft(next);
  }

  useEffect(() => {
    if (!draft || action.isBusy || checked) return;
    let isCurrent = true;
    const dryRun = { ...script, query: { dryRun: "true" } };
    const check = (): unknown => upload(source, dryRun).then((found) => isCurrent && setLastResult(found));
    const timer = setTimeout(check, CHECK_AFTER_MS);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [source, action.isBusy]);

  async function deploy(base: number | undefined): Promise<void> {
    const headers: Record<string, string> = base ? { "if-match": `"${base}"` } : { "if-none-match": "*" };
    const result = await upload(source, { ...script, headers });
    const wasOvertaken = result.problem?.code === "PRECONDITION_FAILED";
    setLastResult(wasOvertaken ? { source } : result);
    if (result.problem && !wasOvertaken) return;
    await onDeploy();
    setOvertaken(wasOvertaken);
    if (wasOvertaken) return keep(drafts.get(key) ?? { source, base });
    // What was typed meanwhile stays, as an edit of the version that has just been deployed.
    const typed = drafts.get(key)?.source ?? source;
    keep(typed === source ? undefined : { source: typed, base: result.version });
  }

  const base = draft ? draft.base : live?.version;
  const canDeploy = !action.isBusy && (draft !== undefined || !live);
  const save = (): unknown => canDeploy && action.run(() => deploy(base));
  const actions = (
    <>
      <span role="status">
        {!draft && live && <span class="muted">Version {live.version} is live</span>}
        {draft && !checked && <span class="muted">Checking…</span>}
        {draft && checked && !checked.problem && <Badge tone="good">No errors, not deployed</Badge>}
      </span>
      {draft && (
        <ConfirmButton text="Discard edits" title="Discard your edits?" onConfirm={async () => keep(undefined)}>
          <p>The editor goes back to {live ? `version ${live.version}` : "the example"}.</p>
        </ConfirmButton>
      )}
      <Button look="primary" isIdle={!canDeploy} onClick={save}>
        Deploy
      </Button>
    </>
  );

  return (
    <Card title="Editor" actions={actions}>
      {isOvertaken && draft && (
        <Notice
          tone="warn"
          title={`Not deployed: ${live ? `version ${live.version} went live` : "the script was deleted"} while you were editing`}
          actions={<Button onClick={() => action.run(() => deploy(live?.version))}>Deploy anyway</Button>}
        />
      )}
      <Editor
        source={source}
        flaw={flaw}
        onSave={save}
        onInput={(text) => keep(text === deployed ? undefined : { source: text, base })}
      />
      <Failure problem={action.problem ?? (flaw ? undefined : checked?.problem)} />
      <footer class="muted">TypeScript or JavaScript. Ctrl+Enter or ⌘+Enter deploys.</footer>
    </Card>
  );
}
