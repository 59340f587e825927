import assert from "node:assert/strict";
import { test } from "node:test";
import { openTestServices } from "mik-sdk/gateway";
import { createTestHost } from "mik-sdk/testing";
import createNote from "../scripts/api-CreateNote.js";
import listNotes from "../scripts/api-ListNotes.js";

test("a note is stored and announced", async (t) => {
  const { services, close } = await openTestServices();
  t.after(close);
  const host = createTestHost({}, { services });

  const created = await createNote({ method: "POST", path: "/notes", body: { text: "Buy milk" } }, host);
  const listed = await listNotes({ path: "/notes" }, host);

  assert.equal(created.body.text, "Buy milk");
  assert.deepEqual(listed.body, [created.body]);
  assert.deepEqual(host.emitted, [{ event: "NoteCreated", payload: created.body }]);
});

test("a note needs its text", async () => {
  const response = await createNote({ method: "POST", path: "/notes", body: {} }, createTestHost());

  assert.equal(response.status, 400);
});
