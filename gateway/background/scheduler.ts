import { Timetable } from "../config/cron/timetable.ts";
import type { Statement } from "../store/index.ts";
import type { Schedule } from "./attempt.ts";
import type { EngineParts } from "./parts.ts";
import { startRoutine } from "./routine.ts";
import type { NewRun } from "./store/format.ts";

/** How often a schedule that is due looks whether its last run has ended. */
const OVERLAP_CHECK_MS = 500;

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
  const { ids, statements } = await intake.admit([runOf(schedule)]);
  const written = await database.write<Refusal | "overlap">([...conditions, ...statements]);
  if (typeof written === "string") return written;
  wake();
  return { id: ids[0] as string };
}

/**
 * Fires a schedule if it is due, and returns when to look again. The store holds the time up to which it has been
 * served. Advancing that and starting the run are one write, so only one gateway fires, and many missed times make one
 * run.
 */
async function serve(schedule: Schedule, timetable: Timetable, parts: EngineParts): Promise<number> {
  const key = keyOf(schedule);
  const [row] = await parts.database.read("SELECT served_until FROM mik_schedules WHERE timetable = $1", [key]);
  const time = Date.now();
  if (!row) {
    await parts.database.write([
      { sql: "INSERT INTO mik_schedules VALUES ($1, $2) ON CONFLICT DO NOTHING", values: [key, time] },
    ]);
    return time;
  }
  const servedUntil = Number(row.served_until);
  const dueAt = timetable.next(servedUntil);
  if (dueAt > time) return dueAt;
  const sql = "UPDATE mik_schedules SET served_until = $3 WHERE timetable = $1 AND served_until = $2";
  const fired = await fire(schedule, parts, { sql, values: [key, servedUntil, time], orElse: "fired elsewhere" });
  return fired === "overlap" ? time + OVERLAP_CHECK_MS : time;
}

/** Deletes the records of removed and disabled schedules, so that one that comes back has no missed runs. */
async function forgetOthers(schedules: Schedule[], { database }: EngineParts): Promise<void> {
  const keys = new Set(schedules.map(keyOf));
  const rows = await database.read<{ timetable: string }>("SELECT timetable FROM mik_schedules");
  for (const { timetable } of rows.filter((row) => !keys.has(row.timetable))) {
    await database.write([{ sql: "DELETE FROM mik_schedules WHERE timetable = $1", values: [timetable] }]);
  }
}

/** Fires the enabled schedules. Gives the functions that stop it. */
export function startSchedules(parts: EngineParts): (() => void)[] {
  const enabled = parts.config.schedules.filter((schedule) => schedule.enabled);
  forgetOthers(enabled, parts).catch(parts.logError);
  return enabled.map((schedule) => {
    const timetable = new Timetable(schedule.cron, schedule.timezone);
    return startRoutine(() => serve(schedule, timetable, parts), parts.logError);
  });
}
