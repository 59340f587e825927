import type { HeaderList } from "../../sdk/http/headers.ts";
import { escapeUrl } from "../../sdk/http/url.ts";
import type { Config } from "../config/index.ts";
import type { Request } from "../invoke/target.ts";
import type { Run } from "./ledger/rows.ts";

export type Schedule = Config["schedules"][number];

export function scheduleOf(config: Config, run: Run): Schedule | undefined {
  return config.schedules.find(({ name }) => name === run.schedule);
}

/** What a run's script or module is called with. A schedule's headers may hold credentials, so they are not stored. */
export function requestOf(run: Run, schedule: Schedule | undefined): Request {
  const body = new TextEncoder().encode(run.input);
  const headers = new Map([["host", "localhost"]]);
  if (body.length > 0) headers.set("content-type", "application/json");
  for (const [name, value] of Object.entries(schedule?.headers ?? {})) headers.set(name.toLowerCase(), value);
  if (body.length > 0) headers.set("content-length", String(body.length));
  headers.set("x-mik-run", run.id).set("x-mik-attempt", String(run.attempt));
  if (run.event) headers.set("x-mik-event", run.event);
  if (run.schedule) headers.set("x-mik-schedule", encodeURIComponent(run.schedule));
  const { method = "POST", path = "/" } = schedule ?? {};
  return { method, path: escapeUrl(path), headers: [...headers] satisfies HeaderList, body };
}
