/** Edits that are not deployed. They outlive a visit to another page and an expired token, but not the tab. */
import type { ScriptRef } from "../api/types.ts";

export interface Draft {
  source: string;
  /** The version whose text it began as. Undefined for a new script. */
  from: number | undefined;
  /** The versions that took calls when the edit began. A deploy replaces no other without asking. */
  seen: number[];
}

/** By `draftKey`. */
export const drafts = new Map<string, Draft>();

export function draftKey({ tenant, name }: ScriptRef): string {
  return `${tenant}/${name}`;
}

/** The names of a tenant's scripts that have a draft. */
export function draftedBy(tenant: string): string[] {
  const prefix = draftKey({ tenant, name: "" });
  return [...drafts.keys()].filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length));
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
