import { setImmediate as yieldThread } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { ScheduleError } from "../../config/cron/english.ts";
import { Timetable } from "../../config/cron/timetable.ts";
import { now } from "../../core/clock.ts";

const MAX_REMEMBERED = 2000;
/** Working out one time takes about a millisecond, so requests get the thread back this often. */
const SLICE_MS = 2;

/** Works out when tenants' schedules fire next. Many have the same times, and those share one calculation. */
export class NextTimes {
  readonly #known = new LRUCache<string, { after: number; next: number }>({ max: MAX_REMEMBERED });
  #spentMs = 0;

  /** Infinity if it never fires again, or if this release no longer takes its text. */
  async after(time: number, { cron, timezone }: { cron: string; timezone: string }): Promise<number> {
    const key = `${timezone} ${cron}`;
    const known = this.#known.get(key);
    if (known && known.after <= time && time < known.next) return known.next;
    if (this.#spentMs >= SLICE_MS) {
      this.#spentMs = 0;
      await yieldThread();
    }
    const startedAt = now();
    const next = calculate(cron, timezone, time);
    this.#spentMs += now() - startedAt;
    this.#known.set(key, { after: time, next });
    return next;
  }
}

function calculate(cron: string, timezone: string, time: number): number {
  try {
    return new Timetable(cron, timezone).next(time);
  } catch (thrown) {
    // The others are croner's, as for a time zone that this Node lacks.
    if ([ScheduleError, TypeError, RangeError].some((type) => thrown instanceof type)) return Number.POSITIVE_INFINITY;
    throw thrown;
  }
}
