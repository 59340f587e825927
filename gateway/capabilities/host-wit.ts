/** The interfaces of wit/host.wit. */
import type { LogRecord } from "../../sdk/capabilities/log.ts";
import { now } from "../core/clock.ts";
import { jsonDepth } from "../core/json-depth.ts";
import type { Capability } from "../sandbox/component/capability.ts";
import { createEvents } from "./events/wit.ts";
import { createFetch } from "./fetch/wit.ts";
import { platform } from "./web/platform.ts";

export const mikHost: Capability = {
  "mik:host/log": (scope) => ({
    write: (entry: LogRecord) => scope.call.log(entry),
  }),
  "mik:host/settings": ({ guest }) => ({
    env: () => Object.entries(guest.env),
    secrets: () => Object.entries(guest.secrets),
    maxJsonBytes: () => guest.maxJsonBytes,
  }),
  "mik:host/clock": (scope) => ({
    sleep: (ms: number) => scope.waitFor(() => false, now() + ms),
  }),
  "mik:host/fetch": createFetch,
  "mik:host/events": createEvents,
  "mik:host/json": () => ({ depth: jsonDepth }),
  "mik:host/platform": () => platform,
};
