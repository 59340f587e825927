import type { HostInterfaces, Scope } from "../scope.ts";
import { grantedVariables } from "./cli.ts";

function store({ guest }: Scope): object {
  const variables = new Map(grantedVariables(guest));
  return {
    get: (key: string) => variables.get(key),
    getAll: () => [...variables],
  };
}

/** The draft renamed `runtime` to `store`, and components of both kinds are in use. */
export const wasiConfig: HostInterfaces = {
  "wasi:config/store": store,
  "wasi:config/runtime": store,
};
