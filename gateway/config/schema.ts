import type { z } from "zod";
import { eventTable, runs, schedules } from "./sections/background.ts";
import { moduleTable, scriptTable } from "./sections/guests.ts";
import { auth, cluster, cors, server, tracing } from "./sections/server.ts";
import { serviceTable } from "./sections/services.ts";
import { tenants } from "./sections/tenants.ts";
import { name, named, table } from "./values.ts";

export const fileSchema = table({
  server: server.prefault({}),
  modules: named(name, moduleTable),
  scripts: named(name, scriptTable),
  tenants: tenants.prefault({}),
  auth: auth.optional(),
  cors: cors.optional(),
  services: named(name, serviceTable),
  cluster: cluster.optional(),
  schedules: schedules.prefault([]),
  events: named(name, eventTable),
  runs: runs.prefault({}),
  tracing: tracing.prefault({}),
});

/** The file's own keys, with defaults filled in. */
export type Sections = z.output<typeof fileSchema>;

/** Everything that a gateway is set up with. The folders in `server` are absolute. */
export interface Config extends Sections {
  /** The folder that paths were relative to. */
  root: string;
  /** Absolute; undefined when the settings came from no file. */
  file: string | undefined;
  /** Worth telling the user once, but no reason to stop. */
  notices: string[];
  maxBodyBytes: number;
  maxJsonBytes: number;
  /** The process environment, over `.env`. */
  environment: Record<string, string | undefined>;
}
