import { type FSWatcher, watch } from "node:fs";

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
