import type { CapabilityTable } from "../channel.ts";
import type { Runtime } from "../runtime.ts";
import type { ComponentCode } from "./code.ts";
import { hostInterfaces } from "./imports.ts";
import { type Glue, Instance } from "./instance.ts";

/** A component's job keeps its thread until it ends, so one instance of it on each thread is enough. */
export function createComponentRuntime(capabilities: CapabilityTable): Runtime<ComponentCode> {
  const interfaces = hostInterfaces(capabilities);
  return (guest) => {
    let glue: Glue | undefined;
    let idle: Instance | undefined;
    let unloaded = false;

    return {
      start(job): undefined {
        glue ??= new Function("$host", guest.code.glue) as Glue;
        const instance = idle ?? new Instance(guest, glue, interfaces);
        idle = undefined;
        if (instance.serve(job) && !unloaded) idle = instance;
        else instance.discard();
      },
      unload(): void {
        unloaded = true;
        idle?.discard();
        idle = undefined;
      },
    };
  };
}
