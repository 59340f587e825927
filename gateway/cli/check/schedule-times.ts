import { ScheduleError } from "../../config/cron/error.ts";
import { Timetable } from "../../config/cron/timetable.ts";
import type { Config } from "../../config/index.ts";

const NEXT_TIMES = 3;

export interface ScheduleTimes {
  name: string;
  /** Its `cron`, as cron fields. */
  patterns: string[];
  timezone: string;
  /** Empty when it is disabled, or its times have all passed. */
  next: Date[];
}

/** Leaves out the schedules whose `cron` is at fault, which the configuration has reported. */
export function scheduleTimes({ schedules }: Config): ScheduleTimes[] {
  return schedules.flatMap(({ name, cron, timezone, enabled }) => {
    try {
      const timetable = new Timetable(cron, timezone);
      return {
        name,
        patterns: timetable.patterns,
        timezone,
        next: timetable.upcoming(Date.now(), enabled ? NEXT_TIMES : 0),
      };
    } catch (thrown) {
      if (thrown instanceof ScheduleError) return [];
      throw thrown;
    }
  });
}

export function formatScheduleTimes({ name, patterns, timezone, next }: ScheduleTimes): string {
  const local = new Intl.DateTimeFormat("en-GB", { timeZone: timezone, dateStyle: "full", timeStyle: "long" });
  const times = next.length > 0 ? next.map((time) => local.format(time)) : ["no next time"];
  return [`Schedule "${name}": ${patterns.join(" and ")} in ${timezone}`, ...times].join("\n  ");
}
