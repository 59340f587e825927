import type { ListNotesRequest, ListNotesResponse } from "../../generated/api/ListNotes.js";
import type { Note } from "../../generated/models/Note.js";
import type { State } from "../../generated/state.js";

export async function handler(_req: ListNotesRequest, state: State): Promise<ListNotesResponse> {
  return { data: await state.host.database().query<Note>('SELECT * FROM "Note" ORDER BY "id" DESC LIMIT 100') };
}
