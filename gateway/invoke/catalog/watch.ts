/** Notices changes to files: a watch says when to look, and a fingerprint says whether anything differs. */

import { type FSWatcher, watch } from "node:fs";
import { stat } from "node:fs/promises";

/** The state of some files, by path. A file that is missing has a state too. */
export type Fingerprint = Map<string, string>;

async function stateOf(path: string): Promise<string> {
  const stats = await stat(path).catch((error: NodeJS.ErrnoException) => error);
  return stats instanceof Error ? `${stats.code}` : `${stats.ino} ${stats.size} ${stats.ctimeMs}`;
}

/** States in `known` are kept, so that a change since they were taken still shows. */
export async function fingerprint(paths: Iterable<string>, known?: Fingerprint): Promise<Fingerprint> {
  const states = [...paths].map(async (path) => [path, known?.get(path) ?? (await stateOf(path))] as const);
  return new Map(await Promise.all(states));
}

export function isSame(a: Fingerprint, b: Fingerprint): boolean {
  return a.size === b.size && [...a].every(([path, state]) => b.get(path) === state);
}

/** Some changes give no event: a folder that appears, a swapped link, a network file system. */
const POLL_MS = 2000;

export interface Watched {
  refresh(): Promise<void>;
  watchedDirs(): string[];
}

/** Refreshes `subject` once its folders have been quiet for `debounceMs` after a change. Gives the way to stop. */
export function watchFolders(subject: Watched, debounceMs: number): () => void {
  const watchers = new Map<string, FSWatcher>();
  let debounce: NodeJS.Timeout | undefined;
  let stopped = false;

  function changed(): void {
    clearTimeout(debounce);
    debounce = setTimeout(() => {
      debounce = undefined;
      refresh();
    }, debounceMs);
  }

  function refresh(): void {
    void subject.refresh().then(follow);
  }

  function follow(): void {
    const dirs = new Set(stopped ? [] : subject.watchedDirs());
    for (const dir of watchers.keys()) if (!dirs.has(dir)) leave(dir);
    for (const dir of dirs) if (!watchers.has(dir)) enter(dir);
  }

  function enter(dir: string): void {
    try {
      watchers.set(
        dir,
        watch(dir, { persistent: false }, changed).on("error", () => leave(dir)),
      );
    } catch {
      // Missing, or over the system's limit on watches: polling covers it.
      leave(dir);
    }
  }

  function leave(dir: string): void {
    watchers.get(dir)?.close();
    watchers.delete(dir);
  }

  // Not unreferenced: after a failed restart, nothing else keeps `mik dev` alive.
  const poll = setInterval(() => debounce ?? refresh(), POLL_MS);
  follow();
  return () => {
    stopped = true;
    clearInterval(poll);
    clearTimeout(debounce);
    follow();
  };
}
