/** The console in Chromium. The scenes share one gateway and one tab, and each goes on from the one before. */
import t from "tap";
import { project, serveProject, until } from "../support/gateway.ts";
import { ADMIN_TOKEN } from "../support/tenants.ts";
import { launch, openTab, play, stageOf, UNLESS_CHROMIUM } from "./browser.ts";
import { projectFiles } from "./project.ts";
import * as explorer from "./scenes/explorer.ts";
import * as requests from "./scenes/requests.ts";
import * as runs from "./scenes/runs.ts";
import * as session from "./scenes/session.ts";
import * as tenants from "./scenes/tenants.ts";

const SCENES = {
  "signs in by keyboard, and keeps the token out of URLs and cookies": session.signIn,
  "says what to do where there is nothing yet": session.emptyPages,
  "creates a tenant, marks an error in place, and deploys": tenants.deploy,
  "calls the script, and shows a log line that holds <script> as text": tenants.call,
  "overwrites no version unseen, and rolls back": tenants.rollBack,
  "names the slow call in the waterfall": requests.slow,
  "names the call that failed": requests.failing,
  "charts requests, and resets an open breaker": requests.overview,
  "sends a described operation": explorer.described,
  "sends one by a route's URL, and says which need another host": explorer.routed,
  "shows a guest's response as text, and never gives it the token": explorer.guarded,
  "shows a failed run step by step, and retries it": runs.retry,
  "starts a schedule's run, and cancels it": runs.cancel,
  "fits every page on a narrow, dark screen": session.narrow,
  "shows a tenant's token that tenant alone": tenants.confined,
  "stops polling in a hidden tab": session.hidden,
  "survives a restart, and says when the token has expired or the API is off": session.restart,
};

t.test("the console", { skip: UNLESS_CHROMIUM }, async (t) => {
  const [files, browser] = await Promise.all([projectFiles(), launch(t)]);
  const dir = project(t, files);
  const start = (options) => serveProject(t, dir, { adminToken: ADMIN_TOKEN, ...options });
  const gateway = await start();
  const { page, faults } = await openTab(browser, gateway.url);
  const stage = {
    ...stageOf(page, gateway),
    start: (options) => start({ port: Number(new URL(gateway.url).port), ...options }),
  };
  await play(t, SCENES, stage, faults);
  if (!t.passing()) return;

  await t.test("refuses injected markup and styles, which these tests would notice", async (t) => {
    await t.rejects(page.evaluate(`document.body.innerHTML = "<b>injected</b>"`), /TrustedHTML/);
    await page.evaluate(`document.body.setAttribute("style", "color: red")`);
    await until(() => faults.length >= 2);
    t.match(faults.sort(), [/^require-trusted-types-for/, /^style-src-attr/]);
  });
});
