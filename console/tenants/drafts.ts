/** Edits that are not deployed. They outlive a visit to another page and an expired token, but not the tab. */
import type { ScriptRef } from "../api/types.ts";

export interface Draft {
  source: string;
  /** The version that was live when the edit began. Undefined for a new script. */
  base: number | undefined;
}

/** By `draftKey`. */
export const drafts = new Map<string, Draft>();

export function draftKey({ tenant, name }: ScriptRef): string {
  return `${tenant}/${name}`;
}

addEventListener("beforeunload", (event) => {
  if (drafts.size > 0) event.preventDefault();
});

/** False if the user would rather keep them. */
export function forgetDrafts(): boolean {
  if (drafts.size > 0 && !confirm("Some edits are not deployed. Sign out and lose them?")) return false;
  drafts.clear();
  return true;
}
