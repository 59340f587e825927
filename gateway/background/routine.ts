import { STORE_RETRY_MS } from "../core/backoff.ts";

/** Timers do not follow a change of the system's clock, so none is trusted for long. */
export const MAX_SLEEP_MS = 60_000;

/** Runs `task` now, and again at each time that it gives, until the returned function is called. */
export function startRoutine(task: () => Promise<number>, complain: (error: unknown) => void): () => void {
  let timer: NodeJS.Timeout | undefined;
  let isStopped = false;
  async function turn(): Promise<void> {
    const nextAt = await task().catch((error) => {
      if (!isStopped) complain(error);
      return Date.now() + STORE_RETRY_MS;
    });
    if (!isStopped) timer = setTimeout(turn, Math.min(Math.max(0, nextAt - Date.now()), MAX_SLEEP_MS));
  }
  void turn();
  return () => {
    isStopped = true;
    clearTimeout(timer);
  };
}
