import { now } from "../../core/clock.ts";
import type { Handler } from "../../invoke/invocation.ts";
import { RoundRobin } from "../../sandbox/thread/round-robin.ts";
import { runSlowTask, type SlowTask } from "./slow.ts";

/** The size of Node's thread pool. Cryptography gets only a part, since DNS, files and zlib need it too. */
const POOL_THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;

/** Limits slow tasks to a share of the thread pool. The owners of those that wait take turns. */
class TaskLimit {
  readonly #waiting = new RoundRobin<() => void>();
  #free: number;

  constructor(share: number) {
    this.#free = Math.max(1, Math.floor(share * POOL_THREADS));
  }

  /** Calls `start` when a thread is free. The result gives up the wait. */
  enter(owner: unknown, start: () => void): () => void {
    if (this.#free === 0) this.#waiting.add(owner, start);
    else {
      this.#free--;
      start();
    }
    return () => this.#waiting.delete(owner, start);
  }

  leave(): void {
    const next = this.#waiting.next();
    if (next) next();
    else this.#free++;
  }
}

/** Tenants have threads apart from the platform's, so they never keep its logins waiting. */
export function cryptoHandler(): Handler<SlowTask> {
  const [ofPlatform, ofTenants] = [new TaskLimit(1 / 2), new TaskLimit(1 / 4)];
  return {
    handle: ({ value: task, cancellation }, { context: { caller }, target, contention }) =>
      new Promise((resolve) => {
        const limit = caller.tenant === null ? ofPlatform : ofTenants;
        const askedAt = now();
        let isWaiting = true;
        function stopWaiting(): void {
          if (isWaiting) contention.addInnerWait(now() - askedAt);
          isWaiting = false;
        }
        const giveUp = limit.enter(caller.tenant ?? target, () => {
          stopWaiting();
          runSlowTask(task)
            .then(resolve, () => resolve({ code: "OperationError", detail: "The operation failed" }))
            .finally(() => limit.leave());
        });
        cancellation.on(() => {
          giveUp();
          stopWaiting();
          resolve({ code: "AbortError", detail: "The call has ended" });
        });
      }),
  };
}
