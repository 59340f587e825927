import type { NoteCreated } from "../../generated/events/NoteCreated.js";
import type { State } from "../../generated/state.js";

export async function handler({ payload }: NoteCreated, state: State): Promise<void> {
  state.logger.info("A note was written", { id: payload.id });
}
