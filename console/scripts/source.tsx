import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { problemOf } from "../api/client.ts";
import { useAction } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { ApiInput, Problem, ScriptRef } from "../api/types.ts";
import { Badge } from "../ui/badges.tsx";
import { Button, Checkbox, Switch } from "../ui/controls.tsx";
import { ConfirmButton, Dialog } from "../ui/dialog.tsx";
import { useKept } from "../ui/history.ts";
import { Card } from "../ui/layout.tsx";
import { FailedChange, Failure } from "../ui/states.tsx";
import { WeightDialog } from "./canary.tsx";
import { Conflict, unseenChange } from "./conflict.tsx";
import { amendDraft, draftKey, drafts } from "./drafts.ts";
import type { Edit, Side } from "./edit.ts";
import { Editor } from "./editor.tsx";
import { expecting, type Stored, type Watch } from "./stored.ts";

const CHECK_AFTER_MS = 700;
const FIRST_WEIGHT = 10;

/** The gateway's answer to an upload or a dry run of `source`. */
interface UploadResult {
  source: string;
  isDryRun: boolean;
  problem?: Problem;
}

function upload(source: string, input: ApiInput<"PUT /tenants/{tenant}/scripts/{name}">): Promise<UploadResult> {
  const isDryRun = input.query?.dryRun !== undefined;
  return api("PUT /tenants/{tenant}/scripts/{name}", { ...input, body: source }).then(
    () => ({ source, isDryRun }),
    (thrown) => ({ source, isDryRun, problem: problemOf(thrown) }),
  );
}

/** Whether a deploy would change nothing. */
function isDeployed(stored: Stored, source: string, weight: number | undefined): boolean {
  const { live, canary } = stored ?? {};
  return weight === undefined
    ? !canary && live?.source === source
    : canary?.source === source && canary.weight === weight;
}

/** Says which version the editor holds. With a canary there are two to choose from. */
function Origin({ stored, edit: { draft, shown, show } }: { stored: Stored; edit: Edit }): VNode {
  if (draft?.from) return <span class="muted">Your edits of version {draft.from}</span>;
  if (draft || !stored) return <span class="muted">A new script</span>;
  const { live, canary } = stored;
  if (!canary) return <span class="muted">Version {live.version} is live</span>;
  const sides: [Side, string][] = [
    ["live", `Live: version ${live.version}`],
    ["canary", `Canary: version ${canary.version}`],
  ];
  const isCanary = shown?.version === canary.version;
  return (
    <>
      <Switch label="Version shown" options={sides} value={isCanary ? "canary" : "live"} onChange={show} />
      <span class="muted">
        This is version {shown?.version}, with {isCanary ? canary.weight : 100 - canary.weight}% of the calls
      </span>
    </>
  );
}

/** What the gateway has said of the text in the editor. */
function DraftStatus({ result }: { result: UploadResult | undefined }): VNode {
  if (!result) return <span class="muted">Checking…</span>;
  const { problem, isDryRun } = result;
  if (!problem) return <Badge tone="good">No errors, not deployed</Badge>;
  if (problem.code === "INVALID_SCRIPT") return <Badge tone="bad">Error in line {problem.line}</Badge>;
  return <Badge tone="bad">{isDryRun ? "Not checked" : problem.status === 0 ? "Not confirmed" : "Not deployed"}</Badge>;
}

interface SourceProps {
  script: ScriptRef;
  isHook: boolean;
  stored: Stored;
  edit: Edit;
  watch: Watch;
}

/** The editor, with a dry run at each pause in typing. A deploy never overwrites a version that the user has not seen. */
export function SourceCard({ script, isHook, stored, edit, watch }: SourceProps): VNode {
  const { source, draft, keep } = edit;
  const [lastResult, setLastResult] = useState<UploadResult>();
  /** The deploy that was held back by a change that the user had not seen. */
  const [held, setHeld] = useState<{ weight: number | undefined }>();
  const [asking, setAsking] = useState<Side>();
  const [isPublic, setPublic] = useKept(`public ${draftKey(script)}`, stored?.settings.public ?? true);
  const action = useAction();
  const checked = draft && lastResult?.source === source ? lastResult : undefined;
  const flaw = checked?.problem?.code === "INVALID_SCRIPT" ? checked.problem : undefined;
  const conflict = held && draft && unseenChange(stored, draft.seen);

  useEffect(() => {
    if (!conflict) setHeld(undefined);
  }, [!conflict]);

  useEffect(() => {
    if (!draft) setLastResult(undefined);
    if (!draft || action.isBusy || checked) return;
    let isCurrent = true;
    const dryRun = { ...script, query: { dryRun: "true" } };
    const check = (): unknown => upload(source, dryRun).then((found) => isCurrent && setLastResult(found));
    const timer = setTimeout(check, CHECK_AFTER_MS);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [source, action.isBusy, !draft]);

  /** The draft is ended by the read that finds it deployed, so it makes no difference whether the answer arrives. */
  async function deploy(weight: number | undefined): Promise<void> {
    if (!draft) edit.type(source);
    const before = await watch.refresh();
    const current = drafts.get(draftKey(script));
    if (!current || isDeployed(before, source, weight)) return keep(current?.source === source ? undefined : current);
    if (unseenChange(before, current.seen)) return setHeld({ weight });

    amendDraft(script, { sent: source });
    const query = before ? { weight: weight?.toString() } : { public: `${isPublic}` };
    const result = await upload(source, { ...script, query, headers: expecting(before) });
    // If this read fails too, the next poll shows how it went.
    await watch.refresh().catch(problemOf);
    if (result.problem?.code === "PRECONDITION_FAILED") setHeld({ weight });
    setLastResult(result.problem && result);
    edit.show("canary");
  }

  function deployAnyway(): Promise<void> {
    watch.markSeen(stored);
    return start(held?.weight);
  }

  const canary = stored?.canary;
  const canDeploy = !action.isBusy && (draft !== undefined || !stored);
  const start = (weight?: number): Promise<void> => action.run(() => deploy(weight));
  const save = (): unknown => canDeploy && (canary ? setAsking("live") : start());
  const close = (): void => setAsking(undefined);
  const actions = (
    <>
      {!stored && !isHook && (
        <Checkbox checked={isPublic} onChange={setPublic}>
          Give it a URL
        </Checkbox>
      )}
      {stored && (
        <Button isIdle={!canDeploy} onClick={() => setAsking("canary")}>
          Deploy as canary
        </Button>
      )}
      <Button look="primary" isIdle={!canDeploy} onClick={save}>
        Deploy
      </Button>
    </>
  );

  return (
    <Card title="Editor" actions={actions}>
      <div class="toolbar">
        <div class="row tight" role="status">
          <Origin stored={stored} edit={edit} />
          {draft && <DraftStatus result={checked} />}
        </div>
        {draft && (
          <ConfirmButton text="Discard edits" title="Discard your edits?" onConfirm={async () => keep(undefined)}>
            <p>The editor goes back to {edit.shown ? `version ${edit.shown.version}` : "the example"}.</p>
          </ConfirmButton>
        )}
      </div>
      {conflict && (
        <Conflict
          change={conflict}
          title={`Not deployed: ${conflict.what} while you were editing`}
          actions={<Button onClick={deployAnyway}>Deploy anyway</Button>}
        />
      )}
      <Editor source={source} flaw={flaw} onSave={save} onInput={edit.type}>
        <Failure problem={action.problem} />
        {checked &&
          !flaw &&
          (checked.isDryRun ? <Failure problem={checked.problem} /> : <FailedChange problem={checked.problem} />)}
      </Editor>
      <footer class="muted">TypeScript or JavaScript. Ctrl+Enter or ⌘+Enter deploys.</footer>
      {asking === "live" && (
        <Dialog text="Deploy" title="Deploy to all calls?" onConfirm={start} onClose={close}>
          <p>Your edits take every call at once{canary && `, which ends the canary of version ${canary.version}`}.</p>
        </Dialog>
      )}
      {asking === "canary" && (
        <WeightDialog
          text="Deploy as canary"
          title="Deploy to some of the calls"
          weight={canary?.weight ?? FIRST_WEIGHT}
          onConfirm={start}
          onClose={close}
        >
          Version {stored?.live.version} stays live for the rest.
          {canary && ` Your edits replace version ${canary.version} as the canary.`}
        </WeightDialog>
      )}
    </Card>
  );
}
