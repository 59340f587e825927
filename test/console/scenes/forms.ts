import { SignJWT } from "jose";
import { ADMIN_TOKEN } from "../../support/tenants.ts";
import { sees, tooWide } from "../browser.ts";
import { MARKUP } from "../project.ts";
import { ITEMS, JWT_SECRET, runsOf, TOWEL } from "../waiting-project.ts";
import { enter } from "./session.ts";

const sign = (sub, scope) =>
  new SignJWT({ sub, scope }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(JWT_SECRET));

/** What a screen reader says of the focused field, after its label. */
const focusedFault = (page) =>
  page.evaluate(`[document.activeElement.labels[0].textContent, document.activeElement.ariaInvalid,
    document.getElementById(document.activeElement.getAttribute("aria-describedby").split(" ")[0]).textContent]`);

export async function faults(t, { page, show, click, type, runs }) {
  const run = await show("refund");
  await page.getByLabel("Amount").focus();
  await type("1e\n");
  t.same(await focusedFault(page), ["Amount", "true", "This is not a complete number."]);

  await page.getByLabel("Amount").fill("250");
  await click("Approve");
  await sees(t, page, "Enter 100 or less.");
  t.same(await focusedFault(page), ["Reason", "true", "This is required."], "the first fault takes the focus");
  t.equal(await page.getByLabel("Amount").inputValue(), "250");

  await page.getByLabel("Reason").fill("because");
  await page.getByLabel("Amount").fill("12.5");
  await page.getByLabel("Day").fill("2030-01-31");
  await page.getByLabel("Level").selectOption("Low");
  await click("Approve");
  await sees(t, page.locator(":focus"), "Think again.");
  await sees(t, page.locator(":focus"), "budget: It is spent.");
  t.equal(await page.locator("[aria-invalid=true]").count(), 0);

  const answers = [
    (route) => route.abort(),
    (route) => route.fulfill({ status: 404, body: "A proxy's own page" }),
    (route) => route.fulfill({ status: 503, json: { detail: "The gateway is busy.", code: "OVERLOADED" } }),
  ];
  let posts = 0;
  await page.route(/\/_mik\/page\?/, (route) => answers[posts++]?.(route) ?? route.continue());
  await page.getByLabel("Reason").fill("Broken");
  for (const text of ["There was no answer", "Something other than the gateway", "The gateway is busy. Try again"]) {
    await click("Reject");
    await sees(t, page.getByRole("alert"), text);
  }
  await page.getByRole("button", { name: "Reject" }).evaluate((button) => [button.click(), button.click()]);
  await sees(t, page.locator(":focus"), "Submitted");
  t.equal(posts, answers.length + 1, "a double click is sent once");
  await page.unrouteAll();
  t.strictSame(await runs.result(run), {
    action: "reject",
    values: { reason: "Broken", amount: 12.5, day: "2030-01-31", level: 0, remark: null, notify: false },
  });
}

export async function ended(t, { page, gateway, show, click }) {
  await show("refund");
  await page.getByLabel("Reason").fill("Second");
  await page.request.post(page.url(), { data: { action: "approve", values: { reason: "First" } } });
  await click("Approve");
  await sees(t, page, "Already submitted");
  await page.reload();
  await sees(t, page, "This page is closed");
  t.equal(await page.getByRole("button").count(), 0);
  await page.goto(`${gateway.url}/_mik/page?token=wrong`);
  await sees(t, page, "This page is closed");
}

export async function scopes(t, { page, gateway, show, click, runs }) {
  const input = { title: "For managers", scopes: ["refunds"] };
  async function submitter(run) {
    await runs.result(run);
    return (await runs.read(run.id)).steps[0].submittedBy.user;
  }

  const first = await show("refund", input);
  await sees(t, page, "This page needs a token");
  t.notMatch(await page.content(), input.title);
  await enter(page, await sign("bob", "orders"));
  await sees(t, page, /refunds/);
  await enter(page, await sign("ada", "refunds"));
  await page.getByLabel("Reason").fill("Late");
  await page.reload();
  await click("Approve");
  t.equal(await submitter(first), "ada", "the tab keeps the token");

  await page.evaluate("sessionStorage.clear()");
  const cookie = { name: "session", value: await sign("cy", "refunds"), url: gateway.url };
  await page.context().addCookies([cookie]);
  const second = await show("refund", input);
  await page.getByLabel("Reason").fill("Late");
  await click("Approve");
  t.equal(await submitter(second), "cy");

  const third = await show("refund", input);
  await page.getByLabel("Reason").fill("Kept");
  await page.context().clearCookies();
  await click("Approve");
  await enter(page, await sign("di", "refunds"));
  await sees(t, page, "The token is accepted");
  await click("Approve");
  t.same([await submitter(third), (await runs.result(third)).values.reason], ["di", "Kept"], "after a session ended");
  await page.evaluate("sessionStorage.clear()");
}

export async function hostile(t, { page, show, scan }) {
  const text = `</script><!--${MARKUP}$&${"w".repeat(200)}`;
  await show("echo", { text });
  await scan("123", MARKUP);
  await page.locator("[type=submit]").click();
  await page.locator("[aria-invalid=true]").waitFor();
  t.equal(await page.title(), text);
  const places = [
    "h1",
    ".notice strong",
    ".notice p",
    "form > p",
    "th",
    "td",
    "label",
    "option",
    ".pick-item b",
    ".text-bad p",
  ];
  for (const place of places) t.equal(await page.locator(place).last().textContent(), text, place);
  t.equal(await page.locator("main :is(script, img)").count(), 0);
  t.same(await tooWide(page), []);
}

export async function withoutManagement(t, { page, runs, visit, scan, restart }) {
  const run = await runs.start("pick", { data: ITEMS.slice(1, 2), autoContinue: true });
  const off = await restart({ adminToken: "" });
  t.equal((await off.fetch("/_mik/pages")).status, 404);
  await visit(run);
  await sees(t, page, "Ready to scan");
  await scan(TOWEL);
  await sees(t, page, "Submitted");
  await off.close();
  const on = await restart({ adminToken: ADMIN_TOKEN });
  t.same((await runsOf(on).result(run)).values.items.items[0].scannedBarcodes, [TOWEL]);
}
