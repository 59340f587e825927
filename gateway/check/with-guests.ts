import { Writable } from "node:stream";
import type { Config } from "../config/index.ts";
import { type Guests, openGuests } from "../guests.ts";
import { createLog } from "../telemetry/log.ts";

/** Lends `use` the project's modules and scripts, compiled, with no server and no log. */
export async function withGuests<Result>(config: Config, use: (guests: Guests) => Promise<Result>): Promise<Result> {
  const nowhere = new Writable({ write: (_line, _encoding, done) => done() });
  const guests = await openGuests(config, await createLog(nowhere));
  try {
    await Promise.all([guests.modules.refresh(), guests.scripts.refresh()]);
    return await use(guests);
  } finally {
    await guests.close();
  }
}
