/** What scripts and modules share. */
export type { AnyBody } from "./body.ts";
export type { User } from "./caller.ts";
export type { Cookie } from "./cookies.ts";
export type { HeaderRecord } from "./headers.ts";
export { ensure, guard } from "./outcome.ts";
export * from "./responses.ts";
export { status } from "./status.ts";
export type { HttpResponse } from "./wire.ts";
