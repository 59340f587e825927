import { until } from "../../support/gateway.ts";
import { sees } from "../browser.ts";
import { report } from "../project.ts";

export async function retry(t, { page, gateway, open, click, agree, card }) {
  await open("/runs");
  await click("Start run");
  await page.getByLabel("Script").fill("report");
  await page.getByLabel("Input").fill('{"month":');
  await agree("Start run");
  await sees(t, page, "The input is not JSON");
  await page.getByLabel("Input").fill('{"month":"May"}');
  await agree("Start run");

  await sees(t, page.getByRole("alert"), 'The step "send" failed');
  await sees(t, page.getByRole("alert"), "The mail server is down");
  const steps = card("Steps").locator("summary");
  t.match(await steps.allInnerTexts(), [/^gather\s+completed/, /^send\s+cause\s+failed/]);
  await steps.first().click();
  await sees(t, card("Steps"), '"month": "May"');
  await click("Calls and logs", "link");
  await sees(t, page.getByRole("alert"), 'The step "send" failed after');
  await page.goBack();

  gateway.write("scripts/report.ts", report(`return "sent"`));
  await until(
    async () => (await gateway.fetch("/script/report", { method: "POST", body: new URLSearchParams("month=1") })).ok,
  );
  await click("Retry");
  await page.getByLabel("Use the script's current version").check();
  await agree("Retry");
  await sees(t, card("Result"), '"sent"');
}

export async function cancel(t, { page, open, click, agree, card }) {
  await open("/schedules");
  await sees(t, card("new-year"), "Next times, in Asia/Tokyo");
  const times = await card("new-year").getByRole("listitem").allInnerTexts();
  t.match(times, Array(5).fill(/ 1 Jan \d{4}, 08:00:00/));
  await click("Run now");
  await agree("Run now");
  await sees(t, page, "will resume");
  await click("Cancel run");
  await agree("Cancel run");
  await sees(t, page, "The run was cancelled.");
  await open("/runs?status=failed");
  await sees(t, page, "Schedule new-year");
  t.equal(await card("Stored runs").getByRole("link").count(), 1);
}
