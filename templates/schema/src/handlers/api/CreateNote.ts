import { ensure } from "mik-sdk";
import type { CreateNoteRequest, CreateNoteResponse } from "../../generated/api/CreateNote.js";
import type { Note } from "../../generated/models/Note.js";
import type { State } from "../../generated/state.js";

export async function handler(req: CreateNoteRequest, state: State): Promise<CreateNoteResponse> {
  const db = state.host.database();
  const note = await db.queryOne<Note>('INSERT INTO "Note" ("text") VALUES ($1) RETURNING *', [req.body.text]);
  return { data: ensure(note, 500) };
}
