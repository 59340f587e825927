import { z } from "zod";
import type { Schedule } from "../background/attempt.ts";
import { OVERLAP } from "../background/control.ts";
import type { Engine } from "../background/engine.ts";
import { fire } from "../background/scheduler.ts";
import { listRuns } from "../background/store/queries.ts";
import { Timetable } from "../config/cron/timetable.ts";
import type { Config } from "../config/index.ts";
import { type Endpoint, endpoint } from "./endpoint.ts";
import type { ScheduleView } from "./responses.ts";
import { started } from "./run-requests.ts";
import { showSummaries } from "./run-views.ts";

const NEXT_TIMES = 5;

async function show(engine: Engine, schedule: Schedule): Promise<ScheduleView> {
  const { name, cron, timezone, enabled, script = null, module = null, method, path } = schedule;
  const timetable = new Timetable(cron, timezone);
  const next = timetable.upcoming(Date.now(), enabled ? NEXT_TIMES : 0).map((time) => time.toISOString());
  const last = await listRuns(engine.database, { schedule: name, platformOnly: true }, 1);
  const [lastRun = null] = await showSummaries(engine, last);
  return { name, cron, patterns: timetable.patterns, timezone, enabled, script, module, method, path, next, lastRun };
}

export function scheduleEndpoints({ schedules }: Config, open: () => Promise<Engine>): Endpoint[] {
  return [
    endpoint({
      route: "GET /schedules",
      access: "admin",
      summary: "List the schedules, with their next times and last runs",
      handle: async () => ({ schedules: await Promise.all(schedules.map(async (each) => show(await open(), each))) }),
    }),
    endpoint({
      route: "POST /schedules/{name}/fire",
      access: "admin",
      summary: "Start a schedule's run now, even if it is disabled",
      params: z.object({ name: z.string() }),
      status: 202,
      async handle({ params }) {
        const schedule = schedules.find(({ name }) => name === params.name);
        if (!schedule) return { code: "NOT_FOUND", detail: "There is no such schedule." };
        const fired = await fire(schedule, await open());
        return fired === "overlap" ? OVERLAP : started(fired.id);
      },
    }),
  ];
}
