/** What the gateway holds of one script, read together and kept current. */
import { useEffect, useRef, useState } from "preact/hooks";
import { POLL_MS, type Resource, useAction, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { KeptVersion, ScriptRef, ScriptSource, ScriptView } from "../api/types.ts";

export interface Deployed extends Pick<ScriptView, "isHook" | "settings"> {
  live: ScriptSource;
  canary: (ScriptSource & { weight: number }) | undefined;
  versions: KeptVersion[];
}

/** Null for a script that is not deployed. */
export type Stored = Deployed | null;

async function read(script: ScriptRef): Promise<Stored> {
  const { scripts } = await api("GET /tenants/{tenant}/scripts", script);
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

/** The versions that take calls. */
export function servingOf(stored: Stored): number[] {
  return stored ? [stored.live.version, ...(stored.canary ? [stored.canary.version] : [])] : [];
}

/** Makes a write fail unless one of `versions` is live, or with none of them, unless there is no such script. */
export function expecting(...versions: number[]): Record<string, string> {
  return versions.length > 0
    ? { "if-match": versions.map((each) => `"${each}"`).join(", ") }
    : { "if-none-match": "*" };
}

function outline(versions: KeptVersion[]): string {
  return versions.map(({ createdAt, active, weight }) => `${createdAt} ${active} ${weight}`).join();
}

/** Polls the versions for their figures, and reads the rest again when they have changed or the schedule has fired. */
export function useStored(script: ScriptRef): Resource<Stored> & { refresh(): Promise<Stored> } {
  const [stored, setStored] = useState<Stored>();
  const reads = useRef({ begun: 0, shown: 0 }).current;
  const loading = useAction();
  const polled = useResource(stored ? "GET /tenants/{tenant}/scripts/{name}/versions" : undefined, script, POLL_MS);

  async function refresh(): Promise<Stored> {
    const turn = ++reads.begun;
    const found = await read(script);
    if (turn > reads.shown) setStored(found);
    reads.shown = Math.max(reads.shown, turn);
    return found;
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

  return { data: stored, problem: loading.problem, reload, refresh };
}
