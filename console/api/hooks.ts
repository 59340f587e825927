import { useEffect, useState } from "preact/hooks";
import { problemOf } from "./client.ts";
import { api } from "./session.ts";
import type { Problem } from "./types.ts";

export const POLL_MS = 2000;

export interface Resource<Data> {
  /** The last that was read, which stays while later reads fail. */
  data?: Data;
  problem?: Problem;
  reload(): void;
}

/** Reads `from`, if there is one. With `everyMs` it goes on reading, one call at a time, while the tab is visible. */
export function useResource<Data>(from: string | undefined, everyMs?: number): Resource<Data> {
  const [state, setState] = useState<{ from?: string; data?: Data; problem?: Problem }>({});
  const [reloads, setReloads] = useState(0);

  useEffect(() => {
    if (from === undefined) return;
    const stop = new AbortController();
    let timer: number | undefined;

    async function read(to: string): Promise<void> {
      const result = await api<Data>("GET", to).then(
        (data) => ({ data, problem: undefined }),
        (thrown) => ({ problem: problemOf(thrown) }),
      );
      if (stop.signal.aborted) return;
      setState((before) => ({ ...(before.from === from && before), from, ...result }));
      if (everyMs) timer = setTimeout(readOnceVisible, everyMs, to);
    }

    function readOnceVisible(to: string): void {
      if (!document.hidden) return void read(to);
      document.addEventListener("visibilitychange", () => readOnceVisible(to), { once: true, signal: stop.signal });
    }

    read(from);
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [from, everyMs, reloads]);

  return { ...(state.from === from && state), reload: () => setReloads((count) => count + 1) };
}

export interface Action {
  /** Does nothing while earlier work is under way. */
  run(work: () => Promise<unknown>): Promise<void>;
  isBusy: boolean;
  /** Why the last work failed. */
  problem?: Problem;
}

export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, "run">>({ isBusy: false });
  async function run(work: () => Promise<unknown>): Promise<void> {
    if (state.isBusy) return;
    setState({ isBusy: true });
    setState({ isBusy: false, problem: await work().then(() => undefined, problemOf) });
  }
  return { ...state, run };
}
