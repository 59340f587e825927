/** The modules that componentize-qjs makes of the imports in wit/host.wit. */

declare module "mik:host/log@0.1.0" {
  const log: { write: import("../../capabilities/log.ts").WriteLog };
  export default log;
}

declare module "mik:host/settings@0.1.0" {
  const settings: import("./interfaces.ts").HostSettings;
  export default settings;
}

declare module "mik:host/clock@0.1.0" {
  const clock: { sleep(ms: number): void };
  export default clock;
}

declare module "mik:host/fetch@0.1.0" {
  const fetch: import("./interfaces.ts").HostFetch;
  export default fetch;
}

declare module "mik:host/events@0.1.0" {
  const events: import("./interfaces.ts").HostEvents;
  export default events;
}

declare module "mik:host/json@0.1.0" {
  const json: { depth(text: string): number };
  export default json;
}

declare module "mik:host/platform@0.1.0" {
  const platform: import("../../capabilities/web.ts").Platform;
  export default platform;
}

declare module "mik:host/database@0.1.0" {
  const database: import("../../data/host.ts").HostDatabase;
  export default database;
}

declare module "mik:host/cache@0.1.0" {
  const cache: import("../../data/host.ts").HostCache;
  export default cache;
}

declare module "mik:host/storage@0.1.0" {
  const storage: import("../../data/host.ts").HostStorage;
  export default storage;
}

declare module "promise-polyfill" {
  const Polyfill: PromiseConstructor & {
    _immediateFn(job: () => void): void;
    _unhandledRejectionFn(reason: unknown): void;
  };
  export default Polyfill;
}
