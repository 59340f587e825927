import type { KeyFault } from "../document.ts";
import type { Sections } from "../schema.ts";
import { ScheduleError } from "./error.ts";
import { Timetable } from "./timetable.ts";

/** The `cron` values that cannot be used. One whose times have all passed is no fault, or a restart could fail. */
export function cronFaults(schedules: Sections["schedules"]): KeyFault[] {
  return schedules.flatMap(({ cron, timezone }, index) => {
    const path = ["schedules", index, "cron"];
    try {
      if (Number.isFinite(new Timetable(cron, timezone).next(0))) return [];
      return { path, message: `"${cron}" never fires`, hint: "check the day of the month against the month" };
    } catch (thrown) {
      if (!(thrown instanceof ScheduleError)) throw thrown;
      return { path, message: thrown.message, hint: thrown.hint };
    }
  });
}
