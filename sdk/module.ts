/** `mik-sdk/module` is `mik-sdk`, except that its `Handler` is a route's. */
export * from "./index.ts";
export type { Handler } from "./routing/route.ts";
