import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { ApiError, problemOf } from "../api/client.ts";
import { useAction } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { ApiInput, Problem, ScriptRef } from "../api/types.ts";
import { Badge } from "../ui/badges.tsx";
import { Button, Checkbox, Switch } from "../ui/controls.tsx";
import { ConfirmButton, Dialog } from "../ui/dialog.tsx";
import { Card } from "../ui/layout.tsx";
import { Failure, Notice } from "../ui/states.tsx";
import { WeightDialog } from "./canary.tsx";
import { draftKey, drafts } from "./drafts.ts";
import type { Edit, Side } from "./edit.ts";
import { Editor } from "./editor.tsx";
import { expecting, type Stored, servingOf } from "./stored.ts";

const CHECK_AFTER_MS = 700;
const FIRST_WEIGHT = 10;

/** The gateway's answer to an upload or a dry run of `source`. */
interface UploadResult {
  source: string;
  problem?: Problem;
}

function upload(source: string, input: ApiInput<"PUT /tenants/{tenant}/scripts/{name}">): Promise<UploadResult> {
  return api("PUT /tenants/{tenant}/scripts/{name}", { ...input, body: source }).then(
    () => ({ source }),
    (thrown) => ({ source, problem: problemOf(thrown) }),
  );
}

/** What has happened to a script that an edit knows nothing of. */
function unseenChange(stored: Stored, seen: number[]): string | undefined {
  if (!stored) return seen.length > 0 ? "the script was deleted" : undefined;
  const { live, canary } = stored;
  if (!seen.includes(live.version)) return `version ${live.version} went live`;
  return canary && !seen.includes(canary.version) ? `version ${canary.version} became the canary` : undefined;
}

/** Whether a deploy would change nothing, as when the answer to an earlier one was lost. */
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

interface SourceProps {
  script: ScriptRef;
  isHook: boolean;
  stored: Stored;
  edit: Edit;
  /** Resolves once `stored` is current. */
  refresh(): Promise<Stored>;
}

/** The editor, with a dry run at each pause in typing. A deploy never overwrites a version that the user has not seen. */
export function SourceCard({ script, isHook, stored, edit, refresh }: SourceProps): VNode {
  const { source, draft, keep } = edit;
  const [lastResult, setLastResult] = useState<UploadResult>();
  /** The deploy that was held back by a change that the user had not seen. */
  const [held, setHeld] = useState<{ weight: number | undefined }>();
  const [asking, setAsking] = useState<Side>();
  const [isPublic, setPublic] = useState(stored?.settings.public ?? true);
  const action = useAction();
  const checked = lastResult?.source === source ? lastResult : undefined;
  const flaw = checked?.problem?.code === "INVALID_SCRIPT" ? checked.problem : undefined;
  const seen = draft?.seen ?? servingOf(stored);
  const conflict = held && unseenChange(stored, seen);

  useEffect(() => {
    if (!draft) setHeld(undefined);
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

  /** False if the script is not as `known` has it. `If-Match` covers only the live version, so the canary is read first. */
  async function send(known: number[], weight: number | undefined): Promise<boolean> {
    const before = await refresh();
    if (isDeployed(before, source, weight)) return true;
    if (unseenChange(before, known)) return false;
    const query = before ? { weight: weight?.toString() } : { public: `${isPublic}` };
    const { problem } = await upload(source, { ...script, query, headers: expecting(...known) });
    if (problem?.code === "PRECONDITION_FAILED") return false;
    if (problem) throw new ApiError(problem);
    return true;
  }

  async function deploy(known: number[], weight?: number): Promise<void> {
    const hasLanded = await send(known, weight).catch((thrown) =>
      setLastResult({ source, problem: problemOf(thrown) }),
    );
    if (hasLanded === undefined) return;
    const now = await refresh();
    const typed = drafts.get(draftKey(script));
    setLastResult(hasLanded ? { source } : undefined);
    setHeld(hasLanded ? undefined : { weight });
    if (!hasLanded) return keep(typed ?? { source, from: undefined, seen: known });
    edit.show("canary");
    // What was typed meanwhile stays, as an edit of the version that has just been deployed.
    const serving = servingOf(now);
    keep(typed && typed.source !== source ? { source: typed.source, from: serving.at(-1), seen: serving } : undefined);
  }

  const canary = stored?.canary;
  const canDeploy = !action.isBusy && (draft !== undefined || !stored);
  const start = (weight?: number): Promise<void> => action.run(() => deploy(seen, weight));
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
      <div class="row toolbar">
        <div class="row" role="status">
          <Origin stored={stored} edit={edit} />
          {draft && !checked && <span class="muted">Checking…</span>}
          {draft && checked && !checked.problem && <Badge tone="good">No errors, not deployed</Badge>}
          {checked?.problem && <Badge tone="bad">{flaw ? `Error in line ${flaw.line}` : "Not deployed"}</Badge>}
        </div>
        {draft && (
          <ConfirmButton text="Discard edits" title="Discard your edits?" onConfirm={async () => keep(undefined)}>
            <p>The editor goes back to {edit.shown ? `version ${edit.shown.version}` : "the example"}.</p>
          </ConfirmButton>
        )}
      </div>
      {conflict && (
        <Notice
          tone="warn"
          title={`Not deployed: ${conflict} while you were editing`}
          actions={
            <Button onClick={() => action.run(() => deploy(servingOf(stored), held.weight))}>Deploy anyway</Button>
          }
        />
      )}
      <Editor source={source} flaw={flaw} onSave={save} onInput={edit.type} />
      <Failure problem={action.problem ?? (flaw ? undefined : checked?.problem)} />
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
