/** What crosses between the build and the process that runs a module's top level. */
import type { Description } from "../../../../sdk/routing/schema/index.ts";

export interface Order {
  rehearsalCode: string;
  /** Undefined asks for the rehearsal alone. */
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

export type Delivery = { description: Description; component?: Uint8Array } | { fault: TopLevelFault };
