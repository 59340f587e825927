/** Runs that wait, in Chromium: a page's link on a phone, then the console. The scenes share one project and one tab. */
import t from "tap";
import { project, serveProject } from "../support/gateway.ts";
import { ADMIN_TOKEN } from "../support/tenants.ts";
import { launch, openTab, play, stageOf, UNLESS_CHROMIUM } from "./browser.ts";
import { keyboardOf } from "./keyboard.ts";
import * as forms from "./scenes/forms.ts";
import * as picks from "./scenes/picks.ts";
import * as waits from "./scenes/waits.ts";
import { FILES, JWT_SECRET, runsOf } from "./waiting-project.ts";

const SCENES = {
  "a pick at 390 px, by scanner alone, becomes the run's result": picks.byScannerAlone,
  "takes a scan wherever the focus is, and leaves fields and buttons to people": picks.anyFocus,
  "keeps a short pick over a reload, shows its faults by their items, and submits it": picks.shortPick,
  "counts each barcode once, and takes a scan back without plus and minus": picks.scannerOnly,
  "ignores a scanner that is turned off, and works without storage": picks.manualOnly,
  "drops no scan in a list of 500, and says what was refused wherever it is scrolled": picks.long,
  "loads images without cookies or a referrer": picks.images,
  "shows faults beside their fields, survives a lost connection, and submits once": forms.faults,
  "says when someone else was first, and when a link is wrong": forms.ended,
  "asks for a token where a page has scopes, or takes the session cookie": forms.scopes,
  "shows a guest's text as text, and wraps it": forms.hostile,
  "lists tasks in the console, and submits one there": waits.tasks,
  "starts a run with a delay, and wakes and signals it": waits.wakeAndSignal,
  "shows an undo that failed, and tries it again": waits.undo,
  "shows a tenant its own tasks": waits.tenant,
  "works with the management API off": forms.withoutManagement,
};

t.test("runs that wait", { skip: UNLESS_CHROMIUM }, async (t) => {
  process.env.JWT_SECRET = JWT_SECRET;
  const dir = project(t, FILES);
  const [browser, gateway] = await Promise.all([launch(t), serveProject(t, dir, { adminToken: ADMIN_TOKEN })]);
  const { page, faults } = await openTab(browser, gateway.url);
  await page.setViewportSize({ width: 390, height: 780 });
  const runs = runsOf(gateway);
  const visit = (run) => page.goto(new URL(run.page.url, gateway.url).href);
  const stage = {
    ...stageOf(page, gateway),
    ...(await keyboardOf(page)),
    faults,
    runs,
    visit,
    /** Starts a run, and opens the link of its page. */
    async show(script, input) {
      const run = await runs.start(script, input);
      await visit(run);
      await page.getByRole("heading", { level: 1 }).waitFor();
      return run;
    },
    async restart(options) {
      await gateway.close();
      return serveProject(t, dir, { port: Number(new URL(gateway.url).port), ...options });
    },
  };
  await play(t, SCENES, stage, faults);
});
