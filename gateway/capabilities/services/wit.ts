/** The interfaces of wit/services.wit, and `wasi:keyvalue`. */

import type { Capability, Scope } from "../../sandbox/component/capability.ts";
import { wasiKeyvalue } from "../cache/keyvalue.ts";
import { createQuery } from "../database/wit.ts";
import { askService } from "./ask.ts";
import type { ServiceKind } from "./messages.ts";
import { METHODS } from "./methods.ts";

function relay(scope: Scope, kind: ServiceKind): object {
  const entries = METHODS[kind].map((method) => [
    method,
    (service: string, ...args: unknown[]) => askService(scope, kind, service, method, args),
  ]);
  return Object.fromEntries(entries);
}

export const services: Capability = {
  "mik:host/database": (scope) => ({ ...relay(scope, "database"), query: createQuery(scope) }),
  "mik:host/cache": (scope) => relay(scope, "cache"),
  "mik:host/storage": (scope) => relay(scope, "storage"),
  ...wasiKeyvalue,
};
