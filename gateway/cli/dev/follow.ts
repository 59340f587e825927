import { type Watched, watchFolders } from "../../invoke/catalog/watch.ts";

export type StopFollowing = () => Promise<void>;

/** As `watchFolders`, but refreshes never overlap: a change during one leads to one more. Stopping waits for them. */
export function follow(subject: Watched, debounceMs: number, onError: (error: unknown) => void): StopFollowing {
  let latest = Promise.resolve();
  let queued = false;
  let stopped = false;

  function refresh(): Promise<void> {
    if (queued) return latest;
    queued = true;
    latest = latest
      .then(() => {
        queued = false;
        return stopped ? undefined : subject.refresh();
      })
      .catch(onError);
    return latest;
  }

  const stopWatching = watchFolders({ refresh, watchedDirs: () => subject.watchedDirs() }, debounceMs);
  return () => {
    stopped = true;
    stopWatching();
    return latest;
  };
}
