/** A tenant extends a platform through the console, in Chromium. The scenes share one project and one tab. */
import t from "tap";
import { project, serveProject } from "../support/gateway.ts";
import { ADMIN_TOKEN, createTenant } from "../support/tenants.ts";
import { launch, openTab, play, stageOf, UNLESS_CHROMIUM } from "./browser.ts";
import { extensibleFiles } from "./project.ts";
import * as account from "./scenes/account.ts";
import * as canaries from "./scenes/canaries.ts";
import * as hooks from "./scenes/hooks.ts";

const SCENES = {
  "lists just what the tenant may use, with calls that work": hooks.catalog,
  "says that the key for secrets is missing, then sets one and keeps no trace of it": account.secrets,
  "starts a hook from its contract, and tries it": hooks.trial,
  "deploys a canary, and says which version it shows": canaries.deploy,
  "replaces no canary unseen, and rolls back and promotes": canaries.finish,
  "sets a schedule and a subscription, and takes a URL away": account.settings,
  "starts, retries and cancels the tenant's runs": account.runs,
  "totals usage over a range of days": account.usage,
  "fits every page on a narrow, dark screen": account.narrow,
  "shows the tenant its limits, and lets the admin change them": account.limits,
  "shows a fallback in the waterfall, and a hook's open breaker": hooks.fallback,
};

t.test("a tenant's console", { skip: UNLESS_CHROMIUM }, async (t) => {
  const [files, browser] = await Promise.all([extensibleFiles(), launch(t)]);
  const dir = project(t, files);
  const start = (port) => serveProject(t, dir, { adminToken: ADMIN_TOKEN, port });
  const gateway = await start(0);
  const { page, faults } = await openTab(browser, gateway.url);
  const stage = {
    ...stageOf(page, gateway),
    acme: await createTenant(gateway, "acme"),
    restart: () => gateway.close().then(() => start(Number(new URL(gateway.url).port))),
  };
  await play(t, SCENES, stage, faults);
});
