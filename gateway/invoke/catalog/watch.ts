/** Notices changes to files: a watch says when to look, and a fingerprint says whether anything differs. */

import { type FSWatcher, watch } from "node:fs";
import { now } from "../../core/clock.ts";
import { type Fingerprint, fingerprint, isSame } from "../../core/fingerprint.ts";

/** Some changes give no event: a folder that appears, a swapped link, a network file system. */
const POLL_MS = 2000;

const FILES_POLL_MS = 250;

/**
 * Calls `changed` once files differ from `seen`, and have then stayed the same for a poll, so that those which are
 * written in steps, or one after the other, are read whole. It may give other files to follow from then on. After a
 * failure it is called again at longer intervals, and `failed` hears of each new reason. No watch is set, since their
 * folder may also hold a busy log. Gives the way to stop.
 */
export function pollFiles(
  seen: Fingerprint,
  changed: () => Promise<Fingerprint | undefined>,
  failed: (error: unknown) => void,
): () => Promise<void> {
  let [handled, last] = [seen, seen];
  let failure: { message: string; retryAt: number } | undefined;
  let polling: Promise<void> | undefined;

  async function poll(): Promise<void> {
    const [before, current] = [last, await fingerprint(handled.keys())];
    last = current;
    const hasChanged = !isSame(current, handled);
    if (!isSame(current, before) || !(hasChanged || (failure && now() >= failure.retryAt))) return;
    handled = current;
    try {
      handled = (await changed()) ?? current;
      failure = undefined;
    } catch (error) {
      if (hasChanged || `${error}` !== failure?.message) failed(error);
      failure = { message: `${error}`, retryAt: now() + POLL_MS };
    }
  }

  const timer = setInterval(() => {
    polling ??= poll().finally(() => {
      polling = undefined;
    });
  }, FILES_POLL_MS).unref();
  return async () => {
    clearInterval(timer);
    await polling;
  };
}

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
