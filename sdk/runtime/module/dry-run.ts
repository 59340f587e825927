/** What the dry run of a module's top level and the build say to each other. */
import type { Description } from "../../routing/schema/description.ts";
import type { GuestFault, Message } from "../channel.ts";

/** The code of the answer to what only a request may ask. Its detail names that. */
export const NOT_AT_TOP_LEVEL = "NOT_AT_TOP_LEVEL";

/** The host's answers by question, as JSON data. Bytes are arrays. */
export type Recording = Record<string, Message<unknown, string | number[]> | GuestFault>;

export interface Report {
  description: Description;
  recording: Recording;
  /** Whether the module can read a request's body as that arrives. */
  streams: boolean;
}
