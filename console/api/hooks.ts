import { useEffect, useState } from "preact/hooks";
import { addressOf, problemOf } from "./client.ts";
import { api } from "./session.ts";
import type { ApiInput, ApiResponse, ApiRoute, Problem } from "./types.ts";

export const POLL_MS = 2000;

export interface Resource<Data> {
  /** The last that was read, which stays while later reads fail. */
  data?: Data;
  problem?: Problem;
  reload(): void;
}

/**
 * Reads `route`, if there is one. With `everyMs` it goes on reading, one call at a time, while the tab is visible and
 * until the data `isFinal`.
 */
export function useResource<Route extends ApiRoute & `GET ${string}`>(
  route: Route | undefined,
  input: ApiInput<Route>,
  everyMs?: number,
  isFinal?: (data: ApiResponse<Route>) => boolean,
): Resource<ApiResponse<Route>> {
  const from = route && addressOf(route, input);
  const [state, setState] = useState<{ from?: string; data?: ApiResponse<Route>; problem?: Problem }>({});
  const [reloads, setReloads] = useState(0);

  useEffect(() => {
    if (route === undefined) return;
    const stop = new AbortController();
    let timer: number | undefined;

    async function read(to: Route): Promise<void> {
      const result = await api(to, input).then(
        (data) => ({ data, problem: undefined }),
        (thrown) => ({ problem: problemOf(thrown) }),
      );
      if (stop.signal.aborted) return;
      setState((before) => ({ ...(before.from === from && before), from, ...result }));
      if ("data" in result && isFinal?.(result.data)) return;
      if (everyMs) timer = setTimeout(readOnceVisible, everyMs, to);
    }

    function readOnceVisible(to: Route): void {
      if (!document.hidden) return void read(to);
      document.addEventListener("visibilitychange", () => readOnceVisible(to), { once: true, signal: stop.signal });
    }

    read(route);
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
