import type { HeaderList } from "../../sdk/http/headers.ts";
import { escapeUrl } from "../../sdk/http/headers.ts";
import type { Config } from "../config/index.ts";
import type { RunEvent } from "../sandbox/protocol.ts";
import type { Run } from "./ledger/rows.ts";

export type Schedule = Config["schedules"][number];

export function scheduleOf(config: Config, run: Run): Schedule | undefined {
  return config.schedules.find(({ name }) => name === run.schedule);
}

/** What a run's script or module is called with. A schedule's headers may hold credentials, so they are not stored. */
export function eventOf({ id, attempt, event, schedule: name, input }: Run, schedule: Schedule | undefined): RunEvent {
  const { method = "POST", path = "/", headers: given = {} } = schedule ?? {};
  const headers: HeaderList = Object.entries(given).map(([header, value]) => [header.toLowerCase(), value]);
  return { type: "run", id, attempt, event, schedule: name, input, method, path: escapeUrl(path), headers };
}
