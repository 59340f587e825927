import { ADMIN_TOKEN, answering, client, createTenant, read } from "../../support/tenants.ts";
import { sees } from "../browser.ts";
import { MARKUP } from "../project.ts";
import { enter } from "./session.ts";

function greeting(word) {
  return `export default (req, host) => {\n  host.log.warn(${JSON.stringify(MARKUP)});\n  return { say: "${word}" };\n};\n`;
}

async function said(gateway) {
  return (await read(await gateway.fetch("/tenant/acme/script/greet"))).body.say;
}

export async function deploy(t, { page, gateway, open, click, agree }) {
  await open("/tenants");
  await click("Create tenant");
  await page.getByLabel("Id", { exact: true }).fill("Not Valid");
  await agree("Create tenant");
  await sees(t, page.getByRole("dialog"), "must be 1 to 63 lower-case letters");
  await page.getByLabel("Id", { exact: true }).fill("acme");
  await agree("Create tenant");
  const token = await page.locator(".secret").innerText();
  t.match((await client(gateway, token).get("/whoami")).body, { tenant: "acme" });

  await click("acme", "link");
  await click("catalog", "link");
  for (const text of ["There are no hooks", "no module to call", "no event to subscribe to"]) await sees(t, page, text);
  await click("Scripts", "link");
  await click("New script");
  await page.keyboard.type("greet\n");
  const editor = page.getByLabel("Source");
  await editor.fill("");
  await page.keyboard.type('export default () => {\nconst é = "é" oops;');
  await sees(t, page, "Line 2, column 17");
  t.equal(await page.locator("mark").textContent(), "oops");
  await page.keyboard.press("Tab");
  t.equal(await page.locator(":focus").innerText(), "Go there", "Tab leaves the editor");
  await page.keyboard.press("Enter");
  t.equal(await editor.evaluate((area) => area.value.slice(area.selectionStart)), "oops;");

  await editor.fill(greeting("one"));
  await page.keyboard.press("Control+Enter");
  await sees(t, page, "Version 1 is live");
  t.equal(await said(gateway), "one");
}

export async function call(t, { page, open, click, card }) {
  await click("Call it", "link");
  await click("Send");
  await sees(t, card("Response"), '"say": "one"');
  await click("See its waterfall", "link");
  await sees(t, card("Waterfall"), "greet");
  await sees(t, card("Logs"), MARKUP);
  await open("/tenants/acme");
  await sees(t, page, "Live version");
  await sees(t, card("Logs"), MARKUP);
  t.equal(await page.locator("main script, main img").count(), 0);
}

export async function rollBack(t, { page, gateway, click, agree, card }) {
  await card("Scripts").getByRole("link").click();
  await page.getByLabel("Source").fill(greeting("three"));
  await page.getByRole("navigation", { name: "Breadcrumb" }).getByRole("link").click();
  await sees(t, card("Scripts"), "draft");
  await client(gateway).send("PUT", "/tenants/acme/scripts/greet", greeting("two"));
  await page.goBack();
  t.equal(await page.getByLabel("Source").inputValue(), greeting("three"), "keeps the edit");
  await click("Deploy");
  await sees(t, page, "version 2 went live while you were editing");
  t.equal(await said(gateway), "two");
  await click("Deploy anyway");
  await sees(t, page, "Version 3 is live");
  t.equal(await said(gateway), "three");

  await click("Roll back to version 1");
  await sees(t, page.getByRole("dialog"), '"one"');
  await agree("Roll back");
  await sees(t, page, "Version 1 is live");
  t.same([await said(gateway), await page.getByLabel("Source").inputValue()], ["one", greeting("one")]);
}

export async function confined(t, { page, gateway, open, click, agree, card }) {
  const globex = await createTenant(gateway, "globex");
  await globex.deploy("own", answering(1));
  await globex.run("own");
  await click("Sign out");
  t.equal(await page.evaluate("sessionStorage.length"), 0);
  await enter(page, globex.token);
  await sees(t, page, "Tenant globex");
  const sections = await page.getByRole("navigation", { name: "Sections" }).getByRole("link").allInnerTexts();
  t.same(sections, [
    "Overview",
    "Requests",
    "Explorer",
    "Scripts",
    "Catalog",
    "Secrets",
    "Runs",
    "Tasks",
    "Usage",
    "Limits",
  ]);
  await click("Overview", "link");
  await sees(t, page, /^1 request since/);
  t.notMatch(await page.locator("main").innerText(), /acme|stock|checkout/);
  await open("/requests");
  await sees(t, page, "GET /tenant/globex/script/own");
  t.equal(await card("Recent requests").getByRole("link").count(), 1);
  await open("/tenants/acme");
  await sees(t, page, "There is no such page for this token");

  await click("Scripts", "link");
  await click("Replace token");
  await agree("Replace token");
  t.not(await page.locator(".secret").innerText(), globex.token);
  t.equal((await page.waitForResponse("**/stats")).status(), 200, "goes on with its new token");

  await click("Sign out");
  await enter(page, ADMIN_TOKEN);
  await click("Delete tenant");
  await page.keyboard.type("globex\n");
  await sees(t, page, "All tenants");
  t.equal((await client(gateway).get("/tenants/globex")).status, 404);
}
