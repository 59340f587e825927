/**
 * The table of capabilities: all that a guest can ask of the host. Each is one file here, and one folder of the same
 * name in gateway/capabilities/. The file may export a `stub`, which gives members of `host` and `ctx`, and a `fake`.
 */
export * as cache from "./cache.ts";
export * as call from "./call.ts";
export * as compression from "./compression.ts";
export * as crypto from "./crypto.ts";
export * as database from "./database.ts";
export * as events from "./events.ts";
export * as fetch from "./fetch.ts";
export * as hooks from "./hooks.ts";
export * as intl from "./intl.ts";
export * as job from "./job.ts";
export * as kv from "./kv.ts";
export * as log from "./log.ts";
export * as settings from "./settings.ts";
export * as signals from "./signals.ts";
export * as sockets from "./sockets.ts";
export * as steps from "./steps.ts";
export * as storage from "./storage.ts";
export * as streams from "./streams.ts";
export * as timers from "./timers.ts";
export * as web from "./web.ts";
