import { until } from "../../support/gateway.ts";
import { ADMIN_TOKEN, createTenant } from "../../support/tenants.ts";
import { sees, tooWide } from "../browser.ts";
import { booking, ITEMS, MUG, runsOf, TENANT_SCRIPT } from "../waiting-project.ts";
import { enter } from "./session.ts";

/** Reads the run again by leaving its page and coming back, which is quicker than waiting for the next poll. */
async function reopen({ page, open, runs }, id, isReady) {
  await runs.when(id, isReady);
  await open("/nowhere");
  await page.getByText("There is no such page").waitFor();
  await open(`/runs/${id}`);
}

export async function tasks(t, stage) {
  const { page, gateway, open, click, card, scan, runs } = stage;
  const run = await runs.start("pick", { title: "Pick order 1042", data: ITEMS, fields: true });
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await open("/tasks");
  await enter(page, ADMIN_TOKEN);
  await click("Copy link to Pick order 1042");
  await sees(t, page, "Copied");
  t.equal(await page.evaluate("navigator.clipboard.readText()"), new URL(run.page.url, gateway.url).href);
  t.same(await tooWide(page), []);

  await click("Pick order 1042", "link");
  await sees(t, page, "Ready to scan");
  await scan(MUG);
  await page.getByLabel("Note").fill("wrong");
  await click("Finish");
  await sees(t, page, "Spoons go in pairs.");
  t.same(await tooWide(page), []);
  await page.getByLabel("Note").fill("");
  await click("Finish");
  await sees(t, page, "Submitted");
  t.same((await runs.result(run)).values.items.items[0].scannedBarcodes, [MUG]);

  await click("Its run", "link");
  const step = card("Steps").locator("summary");
  await step.click();
  t.match(await step.innerText(), /^pick page\s+completed/);
  await sees(t, card("Steps"), "Submitted with the admin token, from 127.0.0.1");
  await page.goBack();
  await sees(t, page, "This page is closed");
}

export async function wakeAndSignal(t, stage) {
  const { page, open, click, agree, card, runs } = stage;
  const waitsFor = (name) => (run) => run.status === "waiting" && run.waits[0]?.name === name;
  await open("/runs");
  await click("Start run");
  await page.getByLabel("Script").fill("order");
  await page.getByLabel("Id (optional)").fill("order-7");
  await page.getByLabel("Delay").fill("soon");
  await agree("Start run");
  await sees(t, page.getByRole("dialog").getByRole("alert"), /delay/);
  await page.getByLabel("Delay").fill("2d");
  await agree("Start run");
  await sees(t, card("Waits for"), "Its delayed start");
  await sees(t, card("Waits for"), "(in 2 days)");
  const id = page.url().split("/").at(-1);

  await click("Wake");
  await agree("Wake");
  await runs.when(id, waitsFor("nap"));
  await open("/runs?status=waiting");
  await sees(t, page.getByRole("button"), /^Waiting \d+$/);
  await sees(t, card("Stored runs"), 'Waits for the end of the sleep "nap", due in 3 days');
  t.same(await tooWide(page), []);
  await page.getByRole("link", { name: /^order/ }).click();
  await sees(t, card("Waits for"), "(in 3 days)");
  await click("Wake");
  await agree("Wake");

  await reopen(stage, id, waitsFor("paid"));
  await sees(t, card("Waits for"), 'The signal "payment-7"');
  t.equal(await page.getByRole("button", { name: "Wake" }).count(), 0, "there is no sleep to end");
  t.same(await tooWide(page), []);
  await click("Signal");
  t.equal(await page.getByLabel("Key").inputValue(), "payment-7");
  await page.getByLabel("Payload").fill("{cents");
  await agree("Send signal");
  await sees(t, page, "The input is not JSON");
  await page.getByLabel("Payload").fill('{"cents":950}');
  await agree("Send signal");

  await reopen(stage, id, waitsFor("rated"));
  await click("Time out: rated");
  await agree("Time out");
  t.strictSame(await runs.result({ id }), { paid: { cents: 950 }, rated: null });
  await reopen(stage, id, () => true);
  await sees(t, card("Result"), "950");
  const steps = await card("Steps").locator("summary").allInnerTexts();
  t.match(steps, [/^nap sleep\s+completed/, /^paid signal\s+completed/, /^rated signal\s+completed/]);
}

export async function undo(t, stage) {
  const { page, gateway, open, click, agree, card, runs } = stage;
  const { id } = await runs.start("booking");
  await open(`/runs/${id}`);
  await click("Cancel run");
  await agree("Cancel run");
  await reopen(stage, id, (run) => run.undo === "failed");
  await sees(t, page.getByRole("alert"), "Some of its steps could not be undone");
  await sees(t, page.getByRole("alert"), "reserve: The hotel is closed");
  await sees(t, page.getByRole("status"), "undo failed");
  t.match(await card("Steps").locator("summary").last().innerText(), /^undo:reserve undo \d+ attempts\s+failed/);

  gateway.write("scripts/booking.ts", booking("return"));
  await until(() => gateway.logs.some(({ script, msg }) => script === "booking" && /reloaded/i.test(msg)));
  await click("Retry undo");
  await page.getByLabel("Use the script's current version").check();
  await agree("Retry undo");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  await reopen(stage, id, (run) => run.undo === "completed");
  await sees(t, page, "Its steps have been undone");
  t.equal(await page.getByRole("button", { name: /Retry|Cancel|Signal/ }).count(), 0);
}

export async function tenant(t, { page, gateway, open, click, card }) {
  const acme = await createTenant(gateway, "acme");
  await acme.deploy("refund", TENANT_SCRIPT);
  const runs = runsOf(gateway, acme);
  const run = await runs.start("refund", { title: "A refund at Acme" });
  await open("/tasks");
  await sees(t, card("Open pages").getByRole("listitem").filter({ hasText: "A refund at Acme" }), "of acme");

  await click("Sign out");
  await open("/tenants/acme/tasks");
  await enter(page, acme.token);
  await sees(t, page, "A refund at Acme");
  t.equal(await card("Open pages").getByRole("listitem").count(), 1);
  await page.getByRole("link", { name: /^refund/ }).click();
  await sees(t, card("Waits for"), 'A person, on "A refund at Acme"');
  await click("Open page approve / refund?", "link");
  await page.getByLabel("Reason").fill("Late");
  await page.getByLabel("Level").selectOption("High");
  await click("Approve");
  t.hasStrict(await runs.result(run), { action: "approve", values: { reason: "Late", level: true } });
  t.equal((await runs.read(run.id)).steps[0].submittedBy.via, "tenant");
}
