import { openEmbedded, openShared } from "../store/index.ts";
import { Bundles } from "./bundles.ts";
import { Intake } from "./intake.ts";
import type { EngineParts, GatewayParts } from "./parts.ts";
import { EmbeddedQueue } from "./queue.ts";
import { startRoutine, throttledErrorLog } from "./routine.ts";
import { startSchedules } from "./scheduler.ts";
import { type NewRun, RUNS } from "./store/format.ts";
import { forgetOldRuns } from "./store/queries.ts";
import { Worker } from "./worker.ts";

const TIDY_EVERY_MS = 60_000;

export interface Engine extends EngineParts {
  worker: Worker;
  /** Gives the runs' ids, once they are stored. */
  store(runs: NewRun[]): Promise<string[]>;
  /** Starts taking runs and firing schedules. Before this, runs are only stored. */
  start(): void;
  drain(): void;
  close(): Promise<void>;
}

/** Wires up background work, on the cluster's PostgreSQL if there is one. */
export async function openEngine(gateway: GatewayParts): Promise<Engine> {
  const { config, log, scriptPool } = gateway;
  const shared = await openShared(config, RUNS);
  const database = shared ?? openEmbedded(config, RUNS);
  const queue = shared
    ? new (await import("./cluster-queue.ts")).ClusterQueue(shared, config)
    : new EmbeddedQueue(database);
  const intake = new Intake(database, queue, config.runs.max_queued);
  const bundles = new Bundles(database, config, scriptPool);
  const wake = (dueAt?: number): void => worker.wake(dueAt);
  const parts: EngineParts = { ...gateway, database, queue, intake, bundles, wake, logError: throttledErrorLog(log) };
  const worker: Worker = new Worker(parts);
  let routines: (() => void)[] = [];

  async function tidy(): Promise<number> {
    await forgetOldRuns(database, config.runs);
    await bundles.collect();
    return Date.now() + TIDY_EVERY_MS;
  }

  function drain(): void {
    for (const stop of routines) stop();
    worker.drain();
  }

  return {
    ...parts,
    worker,
    async store(runs) {
      const { ids, statements } = await intake.admit(runs);
      await database.write(statements);
      wake();
      return ids;
    },
    start() {
      worker.start();
      routines = [...startSchedules(parts), startRoutine(tidy, parts.logError)];
    },
    drain,
    async close() {
      drain();
      await worker.close();
      await database.close();
    },
  };
}
