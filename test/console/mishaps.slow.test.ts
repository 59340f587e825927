/** The console when things go wrong, or two people work at once, in Chromium. The scenes share one gateway and one tab. */
import t from "tap";
import { serve } from "../support/gateway.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";
import { launch, openTab, play, stageOf, UNLESS_CHROMIUM } from "./browser.ts";
import * as devices from "./scenes/devices.ts";
import * as editing from "./scenes/editing.ts";
import * as records from "./scenes/records.ts";
import * as returning from "./scenes/returning.ts";
import { enter } from "./scenes/session.ts";
import { runsOf } from "./waiting-project.ts";

const SCENES = {
  "warns before a rollback or a deletion replaces a version unseen": editing.unseenVersion,
  "tells a script that was deployed anew from the one that was edited": editing.deployedAnew,
  "sees no conflict after a discard, or in a deploy whose answer was lost": editing.noFalseConflict,
  "marks a half-written line in the editor, and not in the log": editing.halfWritten,
  "lists a new script's draft, tells of a taken name, and gives no draft to the next owner": editing.drafts,
  "filters logs by errors and fields, and requests by status": records.filters,
  "shows the fields of a request's log lines": records.fields,
  "shows the response that a run failed with": records.response,
  "shows each attempt at a run as it was, even while it is under way": records.attempts,
  "gives the time of a step that hung, and a median near the truth": records.times,
  "finds runs by script and by id, and offers the scripts to start": records.findRuns,
  "shows the latest error of a file that does not load, wherever its old code would run": records.loadErrors,
  "keeps the request, the filter and the scroll for Back": returning.back,
  "keeps a phone's screen still, narrow and current": devices.phone,
  "moves the caret with Page Down, and keeps the focus when a button goes": devices.keyboard,
  "keeps a new token until it is dismissed": returning.token,
};

t.test("mishaps in the console", { skip: UNLESS_CHROMIUM }, async (t) => {
  const [gateway, browser] = await Promise.all([serve(t, records.FILES, { adminToken: ADMIN_TOKEN }), launch(t)]);
  const { page, faults } = await openTab(browser, gateway.url, { hasTouch: true });
  const [admin, acme] = [client(gateway), await createTenant(gateway, "acme")];
  const stage = { ...stageOf(page, gateway), admin, acme, runs: runsOf(gateway) };
  await stage.open("/");
  await enter(page, ADMIN_TOKEN);
  await play(t, SCENES, stage, faults);
});
