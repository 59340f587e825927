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
export async function openTab(browser, origin, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 800 }, ...options });
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  const faults = [];
  await page.exposeFunction("reportViolation", (text) => faults.push(text));
  await page.addInitScript(`addEventListener("securitypolicyviolation", (event) =>
    reportViolation(event.effectiveDirective + " " + event.blockedURI))`);
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("request", (request) => {
    if (
      !request
        .url()
        .replace(/^blob:/, "")
        .startsWith(`${origin}/`)
    )
      faults.push(request.url());
  });
  page.on("dialog", (dialog) => {
    if (dialog.type() === "alert") faults.push(`alert: ${dialog.message()}`);
    return dialog.accept();
  });
  return { page, faults };
}

/** Waits for `text` to be visible within a page or a part of one. */
export async function sees(t, within, text) {
  await t.resolves(within.getByText(text).filter({ visible: true }).first().waitFor(), `shows ${text}`);
}

/** A hidden tab does not poll. A headless one is never hidden, so the page is told that it is. */
export function setHidden(page, value) {
  return page.evaluate(`Object.defineProperty(document, "hidden", { value: ${value}, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"))`);
}

/** What scenes work with. */
export function stageOf(page, gateway) {
  return {
    gateway,
    page,
    open: (place) => page.goto(`${gateway.url}/_mik/#${place}`),
    click: (name, role = "button") => page.getByRole(role, { name, exact: true }).click(),
    agree: (name) => page.getByRole("dialog").getByRole("button", { name, exact: true }).click(),
    card: (name) => page.getByRole("region", { name, exact: true }),
  };
}

/** Each scene goes on from the one before, so they stop at the first that fails. */
export async function play(t, scenes, stage, faults) {
  for (const [title, scene] of Object.entries(scenes)) {
    await t.test(title, async (t) => {
      await scene(t, stage);
      t.same(faults.splice(0), [], "with no page error and no breach of the policy");
    });
    if (!t.passing()) return;
  }
}

/** The parts of a page that are wider than their room, leaving out the tables that are meant to scroll. */
export function tooWide(page) {
  return page.evaluate(`[...document.querySelectorAll("html, .card:not(.scrolls), .tabs, .pick-list li")]
    .filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.ariaLabel ?? each.tagName)`);
}

/** Opens each place on a phone's screen, in the dark scheme, and looks at its width once its text is there. */
export async function fitNarrow(t, { page, open }, textByPlace) {
  await page.setViewportSize({ width: 375, height: 700 });
  await page.emulateMedia({ colorScheme: "dark" });
  for (const [place, text] of Object.entries(textByPlace)) {
    await open(place);
    await page.getByText(text).first().waitFor();
    t.same(await tooWide(page), [], place);
  }
  await page.setViewportSize({ width: 1280, height: 800 });
}
