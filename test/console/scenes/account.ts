import { ADMIN_TOKEN } from "../../support/tenants.ts";
import { fitNarrow, sees } from "../browser.ts";
import { report } from "../project.ts";
import { enter } from "./session.ts";

const PEM = "-----BEGIN KEY-----\nhush é\n-----END KEY-----\n";

export async function secrets(t, { page, gateway, acme, restart, click, agree }) {
  const stored = async () => (await acme.run("probe")).body;
  await acme.deploy("probe", "export default (req, host) => ({ ...host.secrets });");
  await click("Secrets", "link");
  await sees(t, page, "No secrets yet");
  await click("Add secret");
  await page.keyboard.type("SIGNING_KEY");
  await page.keyboard.press("Tab");
  await page.keyboard.insertText(PEM);
  await agree("Save");
  await sees(t, page.getByRole("alert"), /has not set MIK_SECRETS_KEY.*Ask the operator/);

  gateway.write(".env", `MIK_SECRETS_KEY=${"ab".repeat(32)}`);
  await restart();
  await agree("Save");
  await click("Replace SIGNING_KEY");
  t.same(await stored(), { SIGNING_KEY: PEM });
  t.equal(await page.getByLabel("Value").inputValue(), "");
  t.notMatch(
    await page.evaluate("JSON.stringify([document.body.outerHTML, sessionStorage, localStorage, location])"),
    "hush",
  );
  await page.keyboard.type("abandoned");
  await page.keyboard.press("Escape");
  await page.getByRole("dialog", { includeHidden: true }).waitFor({ state: "detached" });
  await page.keyboard.press("Enter");
  await page.getByLabel("Value").pressSequentially("second");
  await agree("Replace");
  await page.getByRole("dialog").waitFor({ state: "hidden" });
  t.same(await stored(), { SIGNING_KEY: "second" }, "what was typed before is gone");

  await click("Delete SIGNING_KEY");
  await agree("Delete");
  await sees(t, page, "No secrets yet");
  t.same(await stored(), {});
}

export async function settings(t, { page, acme, open, click, agree, card }) {
  await click("Change settings");
  await page.getByLabel("Schedule", { exact: true }).fill("* * * * * *");
  await agree("Save");
  await sees(t, page.getByRole("dialog"), "may fire once a minute at most");
  await page.getByLabel("Schedule", { exact: true }).fill("0 8 1 1 *");
  await page.getByLabel("Time zone").fill("Asia/Tokyo");
  await page.getByLabel("order-placed").check();
  await agree("Save");
  await sees(t, card("Settings"), "Next run, in Asia/Tokyo");
  await sees(t, card("Settings"), / 1 Jan \d{4}, 08:00:00/);

  await click("Change settings");
  await page.getByLabel("Give it a URL").uncheck();
  await agree("Save");
  await sees(t, page, "It has no URL");
  t.notMatch(await page.locator("main").innerText(), /Call it|\/tenant\/acme/);
  t.has(
    (await acme.get("/scripts/greet/settings")).body,
    { public: false, cron: "0 8 1 1 *", timezone: "Asia/Tokyo", events: ["order-placed"] },
    "one change leaves the other settings",
  );
  await open("/explorer?path=/tenant/acme/script/greet");
  await sees(t, page, "cannot be called from here");
  t.notMatch(await page.locator("main").innerText(), "greet");

  await open("/tenants/acme/scripts/inner");
  await page.getByLabel("Give it a URL").uncheck();
  await click("Deploy");
  await sees(t, page, "It has no URL");
  t.equal((await acme.run("inner")).status, 404, "a new script need never have one");
}

export async function runs(t, { page, acme, click, agree, card }) {
  await acme.deploy("report", report(`throw new Error("The mail server is down")`));
  await click("Runs", "link");
  await sees(t, page, "No runs yet");
  await click("Start run");
  await page.getByLabel("Script").fill("report");
  await page.getByLabel("Input").fill('{"month":"May"}');
  await agree("Start run");
  await sees(t, page.getByRole("alert"), "The mail server is down");
  t.match(await card("Steps").locator("summary").allInnerTexts(), [/^gather\s+completed/, /^send\s+cause\s+failed/]);
  const place = page.url();
  await click("Calls and logs", "link");
  await card("Waterfall").waitFor();
  await click(place.split("/").at(-1), "link");
  t.equal(page.url(), place, "its waterfall leads back to it");

  await acme.deploy("report", report("return new Promise((resolve) => setTimeout(resolve, 25000))"));
  await click("Retry");
  await page.getByLabel("Use the script's current version").check();
  await agree("Retry");
  await click("Cancel run");
  await agree("Cancel run");
  await sees(t, page, "The run was cancelled.");
}

export async function usage(t, { page, acme, click, card }) {
  const { days } = (await acme.get("/usage")).body;
  const totals = ["requests", "hooks", "runs"].map((key) => `${days.reduce((sum, day) => sum + day[key], 0)}`);
  await click("Usage", "link");
  await click("Last 30 days");
  await sees(t, card("By day"), days.at(-1).date);
  t.same((await card("Totals").getByRole("definition").allInnerTexts()).slice(0, 3), totals);
  t.notOk(totals.includes("0"), "of each kind there was some");

  await page.getByLabel("From").fill("2020-01-01");
  await page.getByLabel("To", { exact: true }).fill("2020-01-31");
  await click("Show");
  await sees(t, card("Totals"), "2020-01-01 to 2020-01-31, in UTC");
  await sees(t, page, "Nothing was used on these days");
}

export async function narrow(t, stage) {
  const long = "a".repeat(63);
  await stage.acme.deploy(long, "export default () => 1;");
  await stage.acme.send("PUT", `/scripts/${long}?weight=10`, "export default () => 2;");
  await fitNarrow(t, stage, {
    "/tenants/acme": "canary, 10%",
    "/tenants/acme/catalog": "order-placed",
    "/tenants/acme/scripts/discount": "It must answer",
    [`/tenants/acme/scripts/${long}`]: "95% within",
    "/tenants/acme/secrets": "No secrets yet",
    "/tenants/acme/runs": "cancelled",
    "/tenants/acme/usage?from=2020-01-01": "Days without any use",
    "/tenants/acme/limits": "max_kv_mb",
  });
}

export async function limits(t, { page, acme, click, agree, card }) {
  const own = async () => (await acme.get("")).body.limits;
  const row = (key) => page.getByRole("listitem").filter({ hasText: key });
  async function change(key, value) {
    await click(`Change ${key}`);
    await page.getByRole("textbox", { name: key }).fill(value);
    await agree("Save");
  }
  await sees(t, row("cpu_ms"), "2,000");
  for (const [key, inherited] of Object.entries({ timeout_ms: "30,000", timezone: "UTC" }))
    await sees(t, row(key), inherited);
  t.equal(await page.locator("main button").count(), 0);

  await click("Sign out");
  await enter(page, ADMIN_TOKEN);
  await change("max_schedules", "lots");
  await sees(t, page.getByRole("alert"), "limits.max_schedules: must be");
  await agree("Close");
  await change("max_schedules", "3");
  await change("rate_limit", "900/min");
  await change("script_http_allowed", "a.example\nb.example");
  await sees(t, row("script_http_allowed"), "a.example, b.example");
  t.strictSame(await own(), {
    max_schedules: 3,
    rate_limit: "900/min",
    script_http_allowed: ["a.example", "b.example"],
  });
  await click("Reset max_schedules");
  await agree("Reset");
  await sees(t, row("max_schedules"), /^1$/);
  t.notOk("max_schedules" in (await own()));

  await page.getByRole("navigation", { name: "Tenant acme" }).getByRole("link", { name: "Catalog" }).click();
  await sees(t, card("discount"), "replaced by version 1");
  t.notMatch(await page.locator("main").innerText(), "ledger", "the admin sees what the tenant does");
  await page.getByRole("navigation", { name: "Sections" }).getByRole("link", { name: "Runs" }).click();
  await sees(t, card("Stored runs"), "of acme");
}
