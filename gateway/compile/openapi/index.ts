export { describeGuests } from "./describe.ts";
export type { OpenApiDocument } from "./document.ts";
export { type DescribedGuest, type ListedHandler, listHandlers } from "./guest.ts";
