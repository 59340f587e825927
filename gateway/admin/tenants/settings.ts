import { z } from "zod";
import { ScheduleError } from "../../config/cron/english.ts";
import { Timetable } from "../../config/cron/timetable.ts";
import type { Config } from "../../config/index.ts";
import { suggest } from "../../config/suggest.ts";
import { timeZone } from "../../config/time-zone.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import type { TenantRef } from "../../invoke/target.ts";
import { guestNotFound } from "../../invoke/target.ts";
import { NO_TENANT } from "../../tenants/names.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { ScriptSettings, VersionRecord } from "../../tenants/store/scripts.ts";
import type { Endpoint } from "../endpoint.ts";
import type { ScriptSettingsView } from "../responses.ts";
import { audit, scriptParams, tenantEndpoint } from "./tenants.ts";

const MAX_EVENTS = 100;

const settingsBody = z.strictObject({
  public: z.boolean().optional().describe("If it is left out, it stays as it is."),
  cron: z.string().nullable().default(null).describe("Cron fields or English, as in mik.toml."),
  timezone: z.string().max(100).pipe(timeZone).nullable().default(null),
  events: z.array(z.string().max(200)).max(MAX_EVENTS).nullable().default(null),
  nextRunAt: z.unknown().optional().describe("Ignored, so that what `GET` gives can be sent back."),
});

function invalid(field: string, message: string, hint?: string): Fault {
  const detail = `${field}: ${message}${hint ? `; ${hint}` : ""}`;
  return {
    code: "BAD_REQUEST",
    detail: detail.endsWith("?") ? detail : `${detail}.`,
    members: { errors: [{ field, message }] },
  };
}

/** Times that all fall on one second of the minute are a minute apart at least. */
function firesOftenerThanMinutely({ patterns }: Timetable): boolean {
  const seconds = patterns.map((pattern) => pattern.split(" ")).map((fields) => (fields.length > 5 ? fields[0] : "0"));
  return new Set(seconds).size > 1 || !/^\d+$/.test(seconds[0] ?? "0");
}

function firstTime(cron: string, timezone: string): number | Fault {
  try {
    const timetable = new Timetable(cron, timezone);
    if (firesOftenerThanMinutely(timetable))
      return invalid("cron", "may fire once a minute at most", "give it five fields");
    const dueMs = timetable.next(Date.now());
    return Number.isFinite(dueMs)
      ? dueMs
      : invalid("cron", "never fires", "check the day of the month against the month");
  } catch (thrown) {
    if (!(thrown instanceof ScheduleError)) throw thrown;
    return invalid("cron", thrown.message, thrown.hint);
  }
}

/** An event that is closed to tenants looks like one that does not exist. */
function readSettings(config: Config, name: string, body: z.output<typeof settingsBody>): ScriptSettings | Fault {
  const { public: isPublic, cron } = body;
  const [timezone, events] = [body.timezone ?? "UTC", [...new Set(body.events)]];
  if (isPublic && name in config.hooks) return invalid("public", `"${name}" is a hook, and a hook has no URL`);
  const open = Object.keys(config.events).filter((event) => config.events[event]?.tenants);
  const closed = events.find((event) => !open.includes(event));
  if (closed !== undefined) {
    return invalid(
      "events",
      `${JSON.stringify(closed)} is not an event that is open to tenants`,
      suggest(closed, open),
    );
  }
  const dueMs = cron === null ? null : firstTime(cron, timezone);
  return dueMs !== null && typeof dueMs === "object" ? dueMs : { isPublic, events, cron, timezone, dueMs };
}

export function showSettings({ hooks }: Config, record: VersionRecord): ScriptSettingsView {
  const { name, isPublic, cron, timezone, events, dueMs } = record;
  const nextRunAt = dueMs === null ? null : new Date(dueMs).toISOString();
  return { public: isPublic === 1 && !(name in hooks), cron, timezone, events: JSON.parse(events), nextRunAt };
}

export function settingsEndpoints(service: TenantService): Endpoint[] {
  const { config, store, directory } = service;

  async function show(tenant: TenantRef, name: string): Promise<ScriptSettingsView | Fault> {
    const [record] = await store.reads.versions(tenant, name);
    return record ? showSettings(config, record) : guestNotFound("script", name);
  }

  return [
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/scripts/{name}/settings",
      summary: "Show whether a script has a URL, and what starts its runs",
      params: scriptParams,
      handle: (tenant, { params }) => show(tenant, params.name),
    }),
    tenantEndpoint(service, {
      route: "PUT /tenants/{tenant}/scripts/{name}/settings",
      summary: "Replace a script's schedule and subscriptions, and say whether it has a URL",
      params: scriptParams,
      body: settingsBody,
      async handle(record, input) {
        const { name } = input.params;
        const settings = readSettings(config, name, input.body);
        if (isFault(settings)) return settings;
        directory.changed(record.id);
        const tenant = await directory.of(record);
        if (!tenant) return NO_TENANT;
        const { maxSchedules } = tenant.settings;
        const result = await store.writes.configure(tenant, name, settings, maxSchedules);
        if (result === "too-many-schedules") {
          return { code: "QUOTA_EXCEEDED", detail: `The tenant may have ${maxSchedules} schedules (max_schedules).` };
        }
        if (typeof result === "string") return result === "no-script" ? guestNotFound("script", name) : NO_TENANT;
        directory.changed(tenant.id);
        audit(service, input, "Changed a script's settings", { tenant: tenant.id, script: name });
        return show(tenant, name);
      },
    }),
  ];
}
