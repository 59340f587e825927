/** Edits that are not deployed. They outlive a visit to another page and an expired token, but not the tab. */
import type { ScriptRef, ScriptSource, TenantView } from "../api/types.ts";

export const STARTER = `import { ok, script } from "mik-sdk";

export default script(async (req, host) => {
  host.log.info("Greeting", { name: req.query.name });
  return ok({ message: \`Hello, \${req.query.name ?? "world"}!\` });
});
`;

export interface Draft {
  source: string;
  /** The version whose text it began as. Undefined for a new script. */
  from?: number;
  /** The versions that took calls when the edit began. A deploy replaces no other without asking. */
  seen: ScriptSource[];
  /** The text of its latest deploy, which may have landed even if no answer came. */
  sent?: string;
}

/** By `draftKey`. */
export const drafts = new Map<string, Draft>();
/** When each tenant that has been looked at was created. */
const createdAts = new Map<string, string>();

export function draftKey({ tenant, name }: ScriptRef): string {
  return `${tenant}/${name}`;
}

/** The names of a tenant's scripts that have a draft. */
export function draftedBy(tenant: string): string[] {
  const prefix = draftKey({ tenant, name: "" });
  return [...drafts.keys()].filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length));
}

export function forgetDraftsOf(tenant: string): void {
  for (const name of draftedBy(tenant)) drafts.delete(draftKey({ tenant, name }));
}

/** Drops the drafts of an earlier tenant with the same id. Call it before showing any. */
export function noteTenant({ id, createdAt }: TenantView): void {
  if (createdAts.get(id) !== createdAt) forgetDraftsOf(id);
  createdAts.set(id, createdAt);
}

/** Does nothing if the script has no draft. */
export function amendDraft(script: ScriptRef, changes: Partial<Draft>): void {
  const draft = drafts.get(draftKey(script));
  if (draft) drafts.set(draftKey(script), { ...draft, ...changes });
}

/** Numbers start again when a script is deleted and deployed anew, so the time counts too. */
export function isAmong({ version, createdAt }: ScriptSource, others: ScriptSource[]): boolean {
  return others.some((other) => other.version === version && other.createdAt === createdAt);
}

/**
 * Whether a deploy of the draft is among `serving`, the live version and any canary. The draft is then over, or if it
 * has been edited since, goes on from that version.
 */
export function settleDraft(script: ScriptRef, serving: ScriptSource[]): boolean {
  const key = draftKey(script);
  const draft = drafts.get(key);
  const landed = draft && serving.find((each) => each.source === draft.sent && !isAmong(each, draft.seen));
  if (!landed) return false;
  const seen = landed === serving[0] ? [landed] : [...draft.seen, landed];
  if (draft.source === landed.source) drafts.delete(key);
  else drafts.set(key, { source: draft.source, from: landed.version, seen });
  return true;
}
