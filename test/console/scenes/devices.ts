import { until } from "../../support/gateway.ts";
import { answering } from "../../support/tenants.ts";
import { sees, tooWide } from "../browser.ts";
import { start } from "./records.ts";

const PHONE = { width: 390, height: 780 };

export async function phone(t, { page, admin, acme, open, card }) {
  const name = "a".repeat(54);
  await acme.deploy(name, answering(1));
  await acme.run(name);
  await admin.send("POST", "/tenants/acme/runs", { script: name });
  await page.setViewportSize(PHONE);
  for (const place of ["/tenants/acme", "/tenants/acme/runs", "/runs", "/requests", "/explorer?api=tenant/acme"]) {
    await open(place);
    await page.getByRole("link", { name }).first().waitFor();
    t.same(await tooWide(page), [], place);
  }

  await open(`/tenants/acme/scripts/${name}`);
  const [deploy, editor] = [page.getByRole("button", { name: "Deploy", exact: true }), page.locator(".editor")];
  const places = () => Promise.all([deploy.boundingBox(), editor.boundingBox()]);
  await page.getByLabel("Source").waitFor();
  const before = await places();
  await page.getByLabel("Source").fill("export default () => { oops oops");
  await page.evaluate("scrollTo(0, 0)");
  await deploy.tap();
  const error = await page.getByRole("alert").boundingBox();
  t.same(await places(), before, "neither Deploy nor the text has moved");
  t.ok(error.y > before[0].y + before[0].height && error.y + error.height <= PHONE.height, "the error is on screen");
  t.same(await tooWide(page), []);

  await open("/");
  const [period, plot] = [card("Rate").locator("header span"), card("Rate").locator(".u-over")];
  await plot.hover();
  await sees(t, period, /^\d\d:\d\d/);
  await page.mouse.move(0, 0);
  await sees(t, period, /^Last/);
  await plot.evaluate((over) => over.addEventListener("mousemove", () => over.classList.add("pointed")));
  await plot.tap();
  await page.evaluate("new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))");
  t.notMatch(await plot.getAttribute("class"), "pointed", "a tap is not taken for a mouse that stays");
  t.match(await period.innerText(), /^Last/);
  await page.setViewportSize({ width: 1280, height: 800 });
}

export async function keyboard(t, stage) {
  const { page, gateway, admin, acme, open } = stage;
  /** Presses a button and that of its dialog, if it has one. The button then goes. */
  async function press(name, confirmation, focused) {
    const button = page.locator("main").getByRole("button", { name, exact: true }).first();
    await button.press("Enter");
    if (confirmation)
      await page.getByRole("dialog").getByRole("button", { name: confirmation, exact: true }).press("Enter");
    await button.waitFor({ state: "detached" });
    await page.getByRole("dialog").waitFor({ state: "detached" });
    t.equal(
      await page.evaluate("document.activeElement.matches('h1, h2') && document.activeElement.innerText"),
      focused,
      name,
    );
  }
  const lines = Array.from({ length: 100 }, (_, at) => `// line ${at + 1}`);
  for (const value of [1, 2]) await acme.deploy("long", [...lines, answering(value)].join("\n"));
  await open("/tenants/acme/scripts/long");
  const editor = page.getByLabel("Source");
  const caret = () =>
    editor.evaluate((area) => {
      const line = area.value.slice(0, area.selectionEnd).split("\n").length;
      const view = area.closest(".editor");
      const top = (line - 1) * Number.parseFloat(getComputedStyle(area).lineHeight) - view.scrollTop;
      return { line, isInView: top > -20 && top < view.clientHeight, selects: area.selectionStart < area.selectionEnd };
    });
  await editor.press("Control+Home");
  await editor.press("PageDown");
  const { line } = await caret();
  t.ok(line > 10 && line < 30, "one screenful");
  await editor.press("Shift+PageDown");
  t.same(await caret(), { line: 2 * line - 1, isInView: true, selects: true });
  await editor.press("PageUp");
  t.same(await caret(), { line, isInView: true, selects: false });

  await press("Roll back to version 1", "Roll back", "Versions");
  await admin.send("PATCH", "/tenants/acme", { limits: { max_calls: 5 } });
  await open("/tenants/acme/limits");
  await press("Reset max_calls", "Reset", "One call");

  await open(`/runs/${(await start(stage, "nap", "waiting")).id}`);
  await press("Cancel run", "Cancel run", "nap");
  await press("Retry", "Retry", "nap");

  await until(async () => (await gateway.fetch("/script/caller")).status === 503);
  await open("/");
  await sees(t, page, "The circuit breaker of script:flaky is open");
  await press("Reset breaker", undefined, "Overview");
}
