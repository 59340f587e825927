import { DEFAULT_BACKOFF_MS } from "../../../sdk/runtime/step-protocol.ts";
import { tenantTableOf } from "../../config/index.ts";
import { now } from "../../core/clock.ts";
import type { Engine } from "../engine.ts";
import type { GatewayParts } from "../parts.ts";
import { startRoutine, throttledErrorLog } from "../routine.ts";
import { CORRECTION_MS } from "../scheduler.ts";
import type { NewRun } from "../store/run.ts";
import type { LinkedTenants, Move, StoredSchedule } from "./link.ts";
import { NextTimes } from "./next-times.ts";

const POLL_MS = 1000;
/** Schedules that wait for their last runs are looked at in every pass. Many of them make the passes rarer, up to this. */
const MAX_SLEEP_MS = 10_000;
/** Between two runs of a schedule. It is short of a minute by one poll, so that a late firing does not delay all the rest. */
const MIN_GAP_MS = 60_000 - POLL_MS;
/** How often the time is stored, by which a clock that was set back is known even after a restart. */
const MARK_EVERY_MS = 10_000;

/** Why a due schedule starts no run. `fired`: this time has one. `busy`: its last is unfinished, or too recent. */
type Obstacle = "fired" | "busy";

/**
 * Fires tenants' schedules, from the index on their next times. A run is stored first, under a `once` that names its
 * time, and then the schedule moves on. So a gateway that repeats the first, after a crash or beside another, adds nothing.
 */
export class TenantScheduler {
  readonly #parts: GatewayParts;
  readonly #engine: () => Promise<Engine>;
  readonly #logError: (error: unknown) => void;
  readonly #times = new NextTimes();
  /** Set while it polls, which is while any tenant has a schedule. */
  #stopPolling: (() => void) | undefined;
  #wakings = 0;
  #isStopped = false;

  constructor(parts: GatewayParts, engine: () => Promise<Engine>) {
    this.#parts = parts;
    this.#engine = engine;
    this.#logError = throttledErrorLog(parts.log);
  }

  wake(): void {
    this.#wakings++;
    this.#stopPolling ??= startRoutine(() => this.#turn(), this.#logError).stop;
  }

  stop(): void {
    this.#isStopped = true;
    this.#stopPolling?.();
  }

  async #turn(): Promise<number> {
    const wakings = this.#wakings;
    const service = await this.#parts.tenants.service();
    if (service.lookups.outage) return POLL_MS;
    const firstDue = await service.store.schedules.firstDue();
    if (firstDue === undefined) {
      if (wakings !== this.#wakings) return 0;
      this.#stopPolling = undefined;
      return Number.POSITIVE_INFINITY;
    }
    const engine = await this.#engine();
    const { time, corrections } = await this.#readClock(engine, service);
    if (firstDue > time) return Math.min(firstDue - time, POLL_MS);
    const startedAt = now();
    let waiting = 0;
    for await (const page of service.store.schedules.between(Number.MIN_SAFE_INTEGER, time)) {
      if (this.#isStopped) break;
      waiting += await this.#fire(page, corrections, engine, service);
    }
    return waiting > 0 ? Math.min(Math.max(POLL_MS, 10 * (now() - startedAt)), MAX_SLEEP_MS) : 0;
  }

  /** The time, and how often the clock has been set back. After a new step back, the schedules are corrected first. */
  async #readClock(engine: Engine, service: LinkedTenants): Promise<{ time: number; corrections: number }> {
    const { database } = engine;
    const [mark] = await database.read<{ seen_at: number; corrections: number }>("SELECT * FROM mik_tenant_clock");
    const { seen_at = 0, corrections = 0 } = mark ?? {};
    const time = await engine.readClock();
    const isSetBack = seen_at - time > MIN_GAP_MS;
    if (isSetBack) await this.#bringForward(time, seen_at - time, service);
    if (isSetBack || time - seen_at >= MARK_EVERY_MS) {
      const sql = "UPDATE mik_tenant_clock SET seen_at = $1, corrections = corrections + $2 WHERE seen_at = $3";
      await database.write([{ sql, values: [time, Number(isSetBack), seen_at] }]);
    }
    return isSetBack ? this.#readClock(engine, service) : { time, corrections };
  }

  /** As with the platform's, a schedule waits out a step back that is small beside its interval, so no time fires twice. */
  async #bringForward(time: number, stepMs: number, { store }: LinkedTenants): Promise<void> {
    this.#parts.log.warn("The clock was set back, and tenants' schedules go on from the new time");
    for await (const page of store.schedules.between(time + 1, Number.MAX_SAFE_INTEGER)) {
      const moves: Move[] = [];
      for (const schedule of page) {
        const next = await this.#times.after(time, schedule);
        if (next >= schedule.dueMs) continue;
        const intervalMs = (await this.#times.after(next, schedule)) - next;
        if (stepMs > Math.min(intervalMs, CORRECTION_MS)) moves.push([schedule, next]);
      }
      await store.schedules.move(moves);
    }
  }

  /** Fires the schedules that are due. Gives how many must wait: each of those later starts one run for all its times. */
  async #fire(page: StoredSchedule[], corrections: number, engine: Engine, service: LinkedTenants): Promise<number> {
    const onceOf = ({ name, dueMs }: StoredSchedule): string => `schedule ${name} ${dueMs} ${corrections}`;
    const allowed = page.filter((schedule) => this.#isAllowed(schedule, service));
    const obstacles = await findObstacles(allowed, onceOf, engine);
    const starting = allowed.filter((schedule) => !obstacles.has(schedule));
    if (starting.length > 0) await engine.store(starting.map((schedule) => runOf(schedule, onceOf(schedule))));
    // Missed times are covered by the run that starts now.
    const time = await engine.readClock();
    const moves: Move[] = [];
    for (const schedule of page.filter((each) => obstacles.get(each) !== "busy")) {
      const next = await this.#times.after(Math.max(time, schedule.dueMs), schedule);
      if (!Number.isFinite(next)) warnTenant(service, schedule, "The schedule has no further time.");
      moves.push([schedule, next]);
    }
    await service.store.schedules.move(moves);
    return page.length - moves.length;
  }

  /** Under a `max_schedules` that was lowered, the first by name still fire. */
  #isAllowed(schedule: StoredSchedule, service: LinkedTenants): boolean {
    const { max_schedules } = tenantTableOf(this.#parts.config, schedule.tenant, schedule.limits);
    if (schedule.rank < max_schedules) return true;
    warnTenant(
      service,
      schedule,
      `The schedule did not fire: the tenant may have ${max_schedules} schedules (max_schedules).`,
    );
    return false;
  }
}

function warnTenant({ logs }: LinkedTenants, { tenantUid, name }: StoredSchedule, message: string): void {
  logs.add(tenantUid, { level: "warn", script: name, message });
}

function runOf({ tenant, tenantUid, name }: StoredSchedule, once: string): NewRun {
  const retries = { retries: 0, backoff_ms: DEFAULT_BACKOFF_MS };
  return {
    kind: "script",
    tenant,
    tenant_uid: tenantUid,
    target: name,
    schedule: name,
    input: "",
    depth: 0,
    once,
    ...retries,
  };
}

/** The gap is measured on the runs, so neither a late firing nor a change of `cron` can shorten it. */
async function findObstacles(
  schedules: StoredSchedule[],
  onceOf: (schedule: StoredSchedule) => string,
  { database }: Engine,
): Promise<Map<StoredSchedule, Obstacle>> {
  if (schedules.length === 0) return new Map();
  const rows = schedules.map((_, index) => `(${index}, $${3 * index + 3}, $${3 * index + 4}, $${3 * index + 5})`);
  const has = (condition: string): string =>
    `(SELECT count(*) FROM mik_tenant_runs WHERE tenant_uid = due.uid AND ${condition}) > 0`;
  const sql = `WITH due (place, uid, name, firing) AS (VALUES ${rows}) SELECT place, CASE
      WHEN ${has("once = due.firing")} THEN 'fired'
      WHEN ${has("schedule = due.name AND ended_at IS NULL")} THEN 'busy'
      WHEN ${has("schedule = due.name AND created_at > $1 AND created_at < $2")} THEN 'busy'
    END AS obstacle FROM due`;
  const names = schedules.flatMap((schedule) => [schedule.tenantUid, schedule.name, onceOf(schedule)]);
  const values = [Date.now() - MIN_GAP_MS, Date.now() + MIN_GAP_MS, ...names];
  const found = await database.read<{ place: number; obstacle: Obstacle | null }>(sql, values);
  return new Map(
    found.flatMap(({ place, obstacle }) => (obstacle ? [[schedules[place] as StoredSchedule, obstacle]] : [])),
  );
}
