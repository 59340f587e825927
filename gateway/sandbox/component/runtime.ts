import type { Guest } from "../protocol.ts";
import type { LoadedGuest } from "../runtime.ts";
import type { ComponentCode } from "./code.ts";
import { type Glue, Instance } from "./instance.ts";

/** A component's call keeps its thread until it ends, so one instance on each thread is enough. */
export function loadComponent(guest: Guest<ComponentCode>): LoadedGuest {
  let glue: Glue | undefined;
  let idle: Instance | undefined;
  let unloaded = false;

  return {
    start(call): undefined {
      glue ??= new Function("$host", guest.code.glue) as Glue;
      const instance = idle ?? new Instance(guest, glue);
      idle = undefined;
      if (instance.serve(call) && !unloaded) idle = instance;
      else instance.discard();
    },
    unload(): void {
      unloaded = true;
      idle?.discard();
      idle = undefined;
    },
  };
}
