/** The interfaces of wit/services.wit, and `wasi:keyvalue`. */
import type { ServiceKind } from "../../services/messages.ts";
import { METHODS } from "../../services/methods.ts";
import type { Capability, Scope } from "../capability.ts";
import { askService } from "./ask.ts";
import { wasiKeyvalue } from "./keyvalue.ts";
import { createQuery } from "./query.ts";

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
