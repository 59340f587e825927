import { useReducer, useState } from "preact/hooks";
import type { ScriptRef, ScriptSource } from "../api/types.ts";
import { type Draft, draftKey, drafts } from "./drafts.ts";
import { type Stored, servingOf } from "./stored.ts";

export type Side = "live" | "canary";

/** The text in the editor, and where it comes from. */
export interface Edit {
  source: string;
  draft: Draft | undefined;
  /** The version that is shown while there is no draft. Undefined for a new script. */
  shown: ScriptSource | undefined;
  show(side: Side): void;
  type(source: string): void;
  keep(draft: Draft | undefined): void;
}

/** A canary is the latest work on a script, so it is shown first. `starter` is the text of a new script. */
export function useEdit(script: ScriptRef, stored: Stored, starter: string): Edit {
  const key = draftKey(script);
  const draft = drafts.get(key);
  const [, redraw] = useReducer((count: number) => count + 1, 0);
  const [side, show] = useState<Side>("canary");
  const shown = stored?.[side] ?? stored?.live;
  const original = shown?.source ?? starter;

  function keep(next: Draft | undefined): void {
    if (next) drafts.set(key, next);
    else drafts.delete(key);
    redraw(next);
  }

  function type(source: string): void {
    const isUnchanged = stored && source === original;
    keep(
      isUnchanged ? undefined : { ...(drafts.get(key) ?? { from: shown?.version, seen: servingOf(stored) }), source },
    );
  }
  return { source: draft?.source ?? original, draft, shown, show, type, keep };
}
