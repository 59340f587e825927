/** Keeps a deploy, a rollback or a deletion from replacing a version that the user has not seen. */
import type { ComponentChildren, VNode } from "preact";
import { ApiError } from "../api/client.ts";
import type { ScriptRef, ScriptSource } from "../api/types.ts";
import { Code } from "../ui/code.tsx";
import { type Closable, Dialog } from "../ui/dialog.tsx";
import { Notice } from "../ui/states.tsx";
import { isAmong } from "./drafts.ts";
import { type Deployed, expecting, type Stored, servingOf, type Watch } from "./stored.ts";

interface UnseenChange {
  /** Such as "version 3 went live". */
  what: string;
  before?: ScriptSource;
  after?: ScriptSource;
}

export function unseenChange(stored: Stored, seen: ScriptSource[]): UnseenChange | undefined {
  const before = seen.at(-1);
  if (!stored) return before && { what: "the script was deleted" };
  const after = servingOf(stored).find((each) => !isAmong(each, seen));
  if (!after) return undefined;
  const oldest = stored.versions.at(-1);
  if (before && oldest?.version === 1 && oldest.createdAt > before.createdAt)
    return { what: "the script was deleted and deployed anew", before, after };
  return {
    what: `version ${after.version} ${after === stored.live ? "went live" : "became the canary"}`,
    before,
    after,
  };
}

function Source({ of, note }: { of: ScriptSource | undefined; note: string }): VNode | null {
  if (!of) return null;
  return (
    <div>
      <h3>
        Version {of.version}, {note}
      </h3>
      <Code text={of.source} />
    </div>
  );
}

export function Conflict(props: { change: UnseenChange; title: string; actions?: ComponentChildren }): VNode {
  return (
    <Notice tone="warn" title={props.title}>
      <div class="stack conflict">
        <div class="fields fit">
          <Source of={props.change.before} note="which you saw" />
          <Source of={props.change.after} note="which takes calls now" />
        </div>
        {props.actions && <div class="row">{props.actions}</div>}
      </div>
    </Notice>
  );
}

/** A deployed script, as the page shows it. */
export interface Shown {
  script: ScriptRef;
  deployed: Deployed;
  watch: Watch;
}

type Write = (input: ScriptRef & { headers: Record<string, string> }) => Promise<unknown>;

/** Writes only if the script is still as it is shown. `If-Match` covers just the live version's number, so this reads first. */
export async function changeScript({ script, deployed, watch }: Shown, write: Write): Promise<void> {
  const before = await watch.refresh();
  if (unseenChange(before, servingOf(deployed)))
    throw new ApiError({ status: 412, detail: "Nothing was done, because the script has just changed." });
  await write({ ...script, headers: expecting(before) });
  watch.markSeen(await watch.refresh());
}

interface ChangeProps extends Shown, Closable {
  text: string;
  title: string;
  look?: "danger";
  write: Write;
  children: ComponentChildren;
}

/** Asks before a change, and warns of what others have deployed since the page opened. */
export function ChangeDialog({ text, title, look, write, onClose, children, ...shown }: ChangeProps): VNode {
  const change = unseenChange(shown.deployed, shown.watch.seen);
  return (
    <Dialog
      text={change ? `${text} anyway` : text}
      title={title}
      look={look}
      onConfirm={() => changeScript(shown, write)}
      onClose={onClose}
    >
      {change && <Conflict change={change} title={`While this page was open, ${change.what}`} />}
      {children}
    </Dialog>
  );
}
