import { type Database, openEmbedded, openShared } from "../store/index.ts";
import { platformWorkload } from "./attempt.ts";
import { Bundles } from "./bundles.ts";
import { Intake } from "./intake.ts";
import { Leader, PEER_POLL_MS } from "./leader.ts";
import type { EngineParts, GatewayParts } from "./parts.ts";
import { EmbeddedQueue } from "./queue.ts";
import { type Routine, type RunningRoutine, startRoutine, throttledErrorLog } from "./routine.ts";
import { scheduleRoutines } from "./scheduler.ts";
import { RUNS } from "./store/format.ts";
import { forgetOldRuns } from "./store/queries.ts";
import { isOfTenant, type NewRun } from "./store/run.ts";
import { tenantWorkload } from "./tenants/attempt.ts";
import { TenantBundles } from "./tenants/bundles.ts";
import { TenantIntake } from "./tenants/intake.ts";
import { type QueueBackend, TenantQueue } from "./tenants/queue.ts";
import { tenantRetention } from "./tenants/retention.ts";
import { Pages } from "./waits/pages.ts";
import { forgetOldSignals } from "./waits/signals.ts";
import { wakingRoutine } from "./waits/waker.ts";
import { Worker } from "./worker.ts";

const TIDY_EVERY_MS = 60_000;

/** Background work with its store open: the queues, the workers, and the routines that fire schedules and end waits. */
export interface Engine extends EngineParts {
  /** One for the platform's runs and one for the tenants', so that neither can take the other's slots. */
  workers: [platform: Worker, tenants: Worker];
  pages: Pages;
  /** Gives the runs' ids, once they are stored. They count towards the share of `tenant`. */
  store(runs: NewRun[], tenant?: string | null): Promise<string[]>;
  /** Starts taking runs and firing schedules. Before this, runs are only stored. */
  start(): void;
  drain(): void;
  close(): Promise<void>;
}

/** What differs between a cluster and a data folder. */
interface Backend extends QueueBackend, Pick<EngineParts, "queue"> {
  /** Makes a routine run only on a data folder's leader. In a cluster, every gateway runs it. */
  whenLeading(routine: Routine): Routine;
}

function embeddedBackend({ config, log }: GatewayParts): Backend {
  const database = openEmbedded(config, RUNS);
  const leader = new Leader(
    database,
    log,
    config.schedules.some(({ enabled }) => enabled),
  );
  return {
    database,
    queue: new EmbeddedQueue(database, leader),
    leader,
    readClock: async () => Date.now(),
    whenLeading: (routine) => async () => ((await leader.tryToLead()) ? routine() : PEER_POLL_MS),
  };
}

async function clusterBackend({ config }: GatewayParts, database: Database): Promise<Backend> {
  const { ClusterQueue } = await import("./cluster-queue.ts");
  const clock = "SELECT floor(extract(epoch FROM clock_timestamp()) * 1000)::bigint AS time";
  return {
    database,
    queue: new ClusterQueue(database, config),
    leader: undefined,
    readClock: async () => Number((await database.read(clock))[0]?.time),
    whenLeading: (routine) => routine,
  };
}

/** Wires up background work, on the cluster's PostgreSQL if there is one. */
export async function openEngine(gateway: GatewayParts): Promise<Engine> {
  const { config, log, scriptPool } = gateway;
  const shared = await openShared(config, RUNS);
  const backend = shared ? await clusterBackend(gateway, shared) : embeddedBackend(gateway);
  const { database, queue, readClock, whenLeading } = backend;
  const logError = throttledErrorLog(log);
  const intake = new Intake(database, queue, config.runs, new TenantIntake(database, gateway));
  const bundles = new Bundles(database, config, scriptPool);
  const tenantQueue = new TenantQueue(backend, gateway.tenants, logError);
  const tenantBundles = new TenantBundles(database);
  const waker = { nudge: (): void => waking?.hurry() };
  const ofTenants = { tenantQueue, tenantBundles };
  const parts: EngineParts = {
    ...gateway,
    database,
    queue,
    readClock,
    intake,
    bundles,
    ...ofTenants,
    wake,
    waker,
    logError,
  };
  const [platformLoad, tenantLoad] = [platformWorkload(parts), tenantWorkload(parts)];
  const workers: Engine["workers"] = [new Worker(parts, platformLoad), new Worker(parts, tenantLoad)];
  const forgetTenantsRuns = tenantRetention(database, config.runs);
  let routines: RunningRoutine[] = [];
  let waking: RunningRoutine | undefined;

  function wake(runs: NewRun[], dueAt?: number): void {
    const [platform, tenants] = workers;
    if (runs.some(({ delay }) => delay)) waker.nudge();
    if (runs.some(isOfTenant)) tenants.wake(dueAt);
    if (!runs.every(isOfTenant)) platform.wake(dueAt);
  }

  async function tidy(): Promise<number> {
    await forgetOldRuns(database, config.runs);
    await forgetOldSignals(database, await readClock());
    await bundles.collect();
    if (gateway.tenants.exist()) {
      await forgetTenantsRuns();
      await tenantBundles.collect();
    }
    return TIDY_EVERY_MS;
  }

  function drain(): void {
    for (const routine of routines) routine.stop();
    for (const worker of workers) worker.drain();
  }

  return {
    ...parts,
    workers,
    pages: new Pages(parts, (run) => (isOfTenant(run) ? tenantLoad : platformLoad)),
    async store(runs, tenant) {
      const { ids, statements } = await intake.admit(runs, tenant);
      await database.write(statements);
      wake(runs);
      return ids;
    },
    start() {
      for (const worker of workers) worker.start();
      const begin = (routine: Routine): RunningRoutine => startRoutine(whenLeading(routine), logError);
      waking = begin(wakingRoutine(parts));
      routines = [waking, ...[...scheduleRoutines(parts), tidy].map(begin)];
    },
    drain,
    async close() {
      drain();
      await Promise.all(workers.map((worker) => worker.close()));
      await database.close();
    },
  };
}
