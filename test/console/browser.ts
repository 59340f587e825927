import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

const CHROMIUM = ["chromium", "chromium-browser"]
  .flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)))
  .find(existsSync);

/** Keep the browser from reaching anything but loopback. */
const FLAGS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-gpu",
  "--disable-quic",
  "--disable-sync",
  "--no-first-run",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/** For tap's `skip`. Under CI nothing skips, so the test fails. */
export const UNLESS_CHROMIUM = !CHROMIUM && process.env.CI !== "true" && "chromium is not installed (see .ci/browser)";

export async function launch(t) {
  if (!CHROMIUM) throw new Error("chromium is not installed. Run .ci/browser");
  const { chromium } = await import("playwright-core");
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: FLAGS });
  t.teardown(() => browser.close());
  return browser;
}

/**
 * A tab. Its `faults` are its uncaught errors, its breaches of the content security policy, its alerts, and its
 * requests to other origins than `origin`.
 */
export async function openTab(browser, origin) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 800 } });
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  const faults = [];
  await page.exposeFunction("reportViolation", (text) => faults.push(text));
  await page.addInitScript(`addEventListener("securitypolicyviolation", (event) =>
    reportViolation(event.effectiveDirective + " " + event.blockedURI))`);
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("request", (request) => request.url().startsWith(`${origin}/`) || faults.push(request.url()));
  page.on("dialog", (dialog) => {
    if (dialog.type() === "alert") faults.push(`alert: ${dialog.message()}`);
    return dialog.accept();
  });
  return { page, faults };
}

/** Waits for `text` to be visible within a page or a part of one. */
export async function sees(t, within, text) {
  await t.resolves(within.getByText(text).first().waitFor(), `shows ${text}`);
}
