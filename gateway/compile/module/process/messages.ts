/** The messages between a build and the process that runs a module's top level. */
import type { Description } from "../../../../sdk/routing/schema/index.ts";

export interface BuildTask {
  /** The bundle for the first, trial run of the top level: see rehearse.ts. */
  rehearsalCode: string;
  /** Undefined when no component is wanted. */
  componentCode: string | undefined;
}

/** What the top level threw, or why it was stopped. */
export interface TopLevelFault {
  message: string;
  /** Before source maps are applied. */
  stack?: string;
  /** From a `RouteError`. */
  routeKey?: string;
}

export type BuildOutput = { description: Description; component?: Uint8Array } | { fault: TopLevelFault };
