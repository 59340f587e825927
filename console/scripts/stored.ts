/** What the gateway holds of one script, read together and kept current. */
import { useEffect, useRef, useState } from "preact/hooks";
import { POLL_MS, type Resource, useAction, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { KeptVersion, ScriptRef, ScriptSource, ScriptView } from "../api/types.ts";
import { amendDraft, noteTenant, settleDraft } from "./drafts.ts";

export interface Deployed extends Pick<ScriptView, "isHook" | "settings"> {
  live: ScriptSource;
  canary: (ScriptSource & { weight: number }) | undefined;
  versions: KeptVersion[];
}

/** Null for a script that is not deployed. */
export type Stored = Deployed | null;

async function read(script: ScriptRef): Promise<Stored> {
  const [{ scripts }, tenant] = await Promise.all([
    api("GET /tenants/{tenant}/scripts", script),
    api("GET /tenants/{tenant}", script),
  ]);
  noteTenant(tenant);
  const found = scripts.find(({ name }) => name === script.name);
  if (!found) return null;
  const sourceOf = async (version: number): Promise<ScriptSource> => {
    const kept = await api("GET /tenants/{tenant}/scripts/{name}", { ...script, query: { version: `${version}` } });
    // A text area turns every line ending into a line feed.
    return { ...kept, source: kept.source.replace(/\r\n?/g, "\n") };
  };
  const [live, canary, { versions }] = await Promise.all([
    sourceOf(found.version),
    found.canary ? sourceOf(found.canary.version).then((kept) => ({ weight: 0, ...kept, ...found.canary })) : undefined,
    api("GET /tenants/{tenant}/scripts/{name}/versions", script),
  ]);
  return { isHook: found.isHook, settings: found.settings, live, canary, versions };
}

/** The versions that take calls: the live one, and then any canary. */
export function servingOf(stored: Stored): ScriptSource[] {
  return stored ? [stored.live, ...(stored.canary ? [stored.canary] : [])] : [];
}

/** The headers that make a write fail if another version has gone live, or a script that did not exist now does. */
export function expecting(stored: Stored): Record<string, string> {
  return stored ? { "if-match": `"${stored.live.version}"` } : { "if-none-match": "*" };
}

function outline(versions: KeptVersion[]): string {
  return versions.map(({ createdAt, active, weight }) => `${createdAt} ${active} ${weight}`).join();
}

export interface Watch {
  /** Reads the script again. The page has the result by the time that this resolves. */
  refresh(): Promise<Stored>;
  /** The versions that took calls when the page opened, or after the user's own latest change. */
  seen: ScriptSource[];
  /** For after a change of the user's own. It holds for their draft too. */
  markSeen(stored: Stored): void;
}

/** Polls the versions for their figures, and reads the rest again when they have changed or the schedule has fired. */
export function useStored(script: ScriptRef): Resource<Stored> & Watch {
  const [stored, setStored] = useState<Stored>();
  const [seen, setSeen] = useState<ScriptSource[]>([]);
  const reads = useRef({ begun: 0, shown: 0 }).current;
  const loading = useAction();
  const polled = useResource(stored ? "GET /tenants/{tenant}/scripts/{name}/versions" : undefined, script, POLL_MS);

  async function refresh(): Promise<Stored> {
    const turn = ++reads.begun;
    const found = await read(script);
    if (turn < reads.shown) return found;
    if (settleDraft(script, servingOf(found)) || reads.shown === 0) setSeen(servingOf(found));
    reads.shown = turn;
    setStored(found);
    return found;
  }

  function markSeen(now: Stored): void {
    amendDraft(script, { seen: servingOf(now) });
    setSeen(servingOf(now));
  }
  const reload = (): void => void loading.run(refresh);
  useEffect(reload, []);

  useEffect(() => {
    if (polled.problem?.status === 404) return reload();
    const versions = polled.data?.versions;
    if (!stored || !versions || polled.problem) return;
    const hasFired = Date.parse(stored.settings.nextRunAt ?? "") < Date.now();
    if (hasFired || outline(versions) !== outline(stored.versions)) reload();
    else setStored((now) => (now === stored ? { ...stored, versions } : now));
  }, [polled.data, polled.problem]);

  return { data: stored, problem: loading.problem, reload, refresh, seen, markSeen };
}
