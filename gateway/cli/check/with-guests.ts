import type { Config } from "../../config/index.ts";
import { type Guests, openGuests } from "../../guests.ts";
import { silentLog } from "../../telemetry/log.ts";

/**
 * As `openGuests`, with no log. Services and the cluster are left out: opening them would connect to their servers, and
 * apply migrations to real data.
 */
export function openOfflineGuests(config: Config): Promise<Guests> {
  return openGuests({ ...config, services: {}, cluster: undefined }, silentLog());
}

/** Calls `use` with the project's modules and scripts, compiled, and closes them afterwards. */
export async function withGuests<Result>(config: Config, use: (guests: Guests) => Promise<Result>): Promise<Result> {
  const guests = await openOfflineGuests(config);
  try {
    await Promise.all([guests.modules.refresh(), guests.scripts.refresh()]);
    return await use(guests);
  } finally {
    await guests.close();
  }
}
