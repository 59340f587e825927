import { Timetable } from "../config/cron/timetable.ts";
import { now } from "../core/clock.ts";
import type { Statement } from "../store/index.ts";
import type { Schedule } from "./attempt.ts";
import type { EngineParts } from "./parts.ts";
import type { Routine } from "./routine.ts";
import type { NewRun } from "./store/run.ts";

/** How often a schedule that is due looks whether its last run has ended. */
const OVERLAP_CHECK_MS = 500;
/** Timers do not follow changes of the system clock, so the time is read again this often. */
const MAX_SLEEP_MS = 10_000;
/** A clock that goes back further than this, or than from one of a schedule's times to the next, was wrong before. */
export const CORRECTION_MS = 3 * 60 * 60 * 1000;

const ADVANCE = "UPDATE mik_schedules SET served_until = $3 WHERE timetable = $1 AND served_until = $2";

/** The key includes the times, so a schedule whose times change starts afresh, with no missed runs. */
function keyOf({ name, cron, timezone }: Schedule): string {
  return JSON.stringify([name, cron, timezone]);
}

function runOf({ name, script, module, body, retries, backoff_ms }: Schedule): NewRun {
  const kind = script ? "script" : "module";
  const input = JSON.stringify(body) ?? "";
  return { kind, target: script ?? (module as string), input, schedule: name, depth: 0, retries, backoff_ms };
}

/** Starts a run of a schedule and gives its id, unless the last has not ended or one of `conditions` is not met. */
export async function fire<Refusal extends string = never>(
  schedule: Schedule,
  { database, intake, wake }: EngineParts,
  ...conditions: Statement<Refusal>[]
): Promise<{ id: string } | Refusal | "overlap"> {
  const runs = [runOf(schedule)];
  const { ids, statements } = await intake.admit(runs);
  const written = await database.write<Refusal | "overlap">([...conditions, ...statements]);
  if (typeof written === "string") return written;
  wake(runs);
  return { id: ids[0] as string };
}

/**
 * Fires one schedule. The store holds the time up to which it has been served. Advancing that and starting the run are
 * one write, so only one gateway fires, and many missed times make one run.
 */
function scheduleRoutine(schedule: Schedule, parts: EngineParts): Routine {
  const { database, log } = parts;
  const timetable = new Timetable(schedule.cron, schedule.timezone);
  const key = keyOf(schedule);
  let lookedAt = Number.POSITIVE_INFINITY;

  /** After a small step back, the schedule waits for the clock to catch up, so that no time fires twice. */
  function isCorrection(servedUntil: number, time: number): boolean {
    if (servedUntil <= time) return false;
    const next = timetable.next(time);
    return servedUntil - time > Math.min(timetable.next(next) - next || CORRECTION_MS, CORRECTION_MS);
  }

  return async () => {
    const [row] = await database.read("SELECT served_until FROM mik_schedules WHERE timetable = $1", [key]);
    const sleptMs = Math.max(0, Math.floor(now() - lookedAt));
    const time = await parts.readClock();
    lookedAt = now();
    if (!row) {
      await database.write([
        { sql: "INSERT INTO mik_schedules VALUES ($1, $2) ON CONFLICT DO NOTHING", values: [key, time] },
      ]);
      return 0;
    }
    const servedUntil = Number(row.served_until);
    if (isCorrection(servedUntil, time)) {
      log.warn({ schedule: schedule.name }, "The clock was set back, and the schedule goes on from the new time");
      await database.write([{ sql: ADVANCE, values: [key, servedUntil, time - sleptMs] }]);
      return 0;
    }
    const waitMs = timetable.next(servedUntil) - time;
    if (waitMs > 0) return Math.min(waitMs, MAX_SLEEP_MS);
    const advance = { sql: ADVANCE, values: [key, servedUntil, time], orElse: "fired elsewhere" };
    return (await fire(schedule, parts, advance)) === "overlap" ? OVERLAP_CHECK_MS : 0;
  };
}

/** Deletes the records of removed and disabled schedules, so that one that comes back has no missed runs. */
async function forgetOthers(schedules: Schedule[], { database }: EngineParts): Promise<number> {
  const keys = new Set(schedules.map(keyOf));
  const rows = await database.read<{ timetable: string }>("SELECT timetable FROM mik_schedules");
  for (const { timetable } of rows.filter((row) => !keys.has(row.timetable))) {
    await database.write([{ sql: "DELETE FROM mik_schedules WHERE timetable = $1", values: [timetable] }]);
  }
  return Number.POSITIVE_INFINITY;
}

/** The routines that fire the enabled schedules. */
export function scheduleRoutines(parts: EngineParts): Routine[] {
  const enabled = parts.config.schedules.filter((schedule) => schedule.enabled);
  return [() => forgetOthers(enabled, parts), ...enabled.map((schedule) => scheduleRoutine(schedule, parts))];
}
