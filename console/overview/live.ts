import { useMemo, useRef } from "preact/hooks";
import { POLL_MS, type Resource, useResource } from "../api/hooks.ts";
import type { Stats } from "../api/types.ts";
import { extend, type Interval } from "./history.ts";

export interface Live {
  stats: Resource<Stats>;
  history: Interval[];
}

/** Polls the statistics. The shell calls it, so that the charts go on filling while another page is open. */
export function useLive(): Live {
  const stats = useResource("GET /stats", {}, POLL_MS);
  const seen = useRef<{ last?: Stats; history: Interval[] }>({ history: [] });
  const history = useMemo(() => {
    const { last, history } = seen.current;
    seen.current = { last: stats.data, history: last && stats.data ? extend(history, last, stats.data) : history };
    return seen.current.history;
  }, [stats.data]);
  return { stats, history };
}
