/** From an event to the runs that it starts. */

import { undeclaredEvent } from "../../sdk/capabilities/events.ts";
import type { Emission } from "../capabilities/events/index.ts";
import type { Config } from "../config/index.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { refuseValue } from "../core/stored-value.ts";
import { onceOf } from "./ids.ts";
import type { NewRun, Run } from "./store/run.ts";
import type { RunOwner } from "./tenants/link.ts";

/** How many events may follow from one another. It ends a chain that goes round in a circle. */
const MAX_DEPTH = 10;

/** The run that emits an event. */
export type Parent = Pick<Run, "id" | "depth">;

export function closedEvent(event: string): Fault {
  return { code: "FORBIDDEN", detail: `The event "${event}" is not open to tenants. Set tenants = true in its table.` };
}

/** None for an event that has been closed to tenants. Their log then says so. */
function subscribersOf(config: Config, event: string, tenant: RunOwner): string[] {
  const names = tenant.subscribersOf(event);
  if (config.events[event]?.tenants) return names;
  for (const script of names) tenant.hear({ level: "warn", script, message: noLongerOpen(event) });
  return [];
}

export function noLongerOpen(event: string): string {
  return `The event "${event}" is no longer open to tenants, so the script does not run for it.`;
}

/** `tenant` is the one that it is emitted for. Its subscribers come after the platform's. */
export function runsOfEvent(
  config: Config,
  { event, payload, delay, id: given }: Omit<Emission, "tenant" | "phase">,
  parent?: Parent,
  tenant?: RunOwner,
): NewRun[] | Fault {
  const table = config.events[event];
  if (!table) return undeclaredEvent(event);
  const unfit = refuseValue("An event's payload", payload);
  if (unfit) return unfit;
  const depth = (parent?.depth ?? 0) + 1;
  if (depth > MAX_DEPTH) {
    return { code: "FORBIDDEN", detail: `The event "${event}" would make a chain of more than ${MAX_DEPTH} events.` };
  }
  const { retries, backoff_ms } = table;
  const shared = {
    kind: "script",
    input: payload,
    event,
    parent: parent?.id,
    depth,
    retries,
    backoff_ms,
    delay,
  } as const;
  const runOf = (target: string): NewRun => ({ ...shared, target, once: given && onceOf(target, given, event) });
  const own = [...new Set(table.scripts)].map(runOf);
  if (!tenant) return own;
  const { id, uid } = tenant;
  return [
    ...own,
    ...subscribersOf(config, event, tenant).map((target) => ({ ...runOf(target), tenant: id, tenant_uid: uid })),
  ];
}

/** An event that is named twice is emitted once. */
export function runsOfTriggers(config: Config, triggers: string[], payload: string, parent?: Parent): NewRun[] | Fault {
  const outcomes = [...new Set(triggers)].map((event) => runsOfEvent(config, { event, payload }, parent));
  return outcomes.find(isFault) ?? (outcomes as NewRun[][]).flat();
}
