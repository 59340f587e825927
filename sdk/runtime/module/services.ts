/** The handles of `ctx`, over the host's interfaces. */
import hostCache from "mik:host/cache@0.1.0";
import hostDatabase from "mik:host/database@0.1.0";
import hostStorage from "mik:host/storage@0.1.0";
import { createCache } from "../../capabilities/cache.ts";
import { DatabaseHandle } from "../../capabilities/database.ts";
import { createStorage } from "../../capabilities/storage.ts";
import { asText } from "../../data/arguments.ts";
import type { Failure } from "../../data/host.ts";
import { ServiceError } from "../../data/service.ts";
import type { Services } from "../../data/types.ts";

/** The engine throws a `result`'s error case as the payload of a plain error. */
function withServiceErrors<Host extends object>(host: Host): Host {
  const wrap =
    (ask: (...args: unknown[]) => unknown) =>
    (...args: unknown[]): unknown => {
      try {
        return ask(...args);
      } catch (thrown) {
        const failure = (thrown as { payload?: Failure }).payload;
        throw failure ? new ServiceError(failure.code, failure.message, failure.violation ?? undefined) : thrown;
      }
    };
  return Object.fromEntries(Object.entries(host).map(([name, ask]) => [name, wrap(ask)])) as Host;
}

const database = withServiceErrors(hostDatabase);
const cache = withServiceErrors(hostCache);
const storage = withServiceErrors(hostStorage);

export const services: Services = {
  database: (name = "") => new DatabaseHandle(database, asText(name, "A service's name")),
  cache: (name) => createCache(cache, asText(name, "A service's name")),
  storage: (name) => createStorage(storage, asText(name, "A service's name")),
};
