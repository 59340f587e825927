import { answering, createTenant } from "../../support/tenants.ts";
import { sees, setHidden } from "../browser.ts";

const liveValue = async (acme, name) => (await acme.run(name)).body.value;
const sourcesIn = (part) => part.locator(".conflict pre").allInnerTexts();

/** The tab does not poll, so only the console's own check before a write can notice the other's deploy. */
export async function unseenVersion(t, { page, acme, open, click, agree }) {
  const dialog = page.getByRole("dialog");
  for (const value of ["one", "two"]) await acme.deploy("shared", answering(value));
  await setHidden(page, true);
  await open("/tenants/acme/scripts/shared");
  await click("Roll back to version 1");
  await sees(t, dialog, '"one"');
  await acme.deploy("shared", answering("three"));
  await agree("Roll back");
  await sees(t, dialog, "version 3 went live");
  t.same(await sourcesIn(dialog), [answering("two"), answering("three")]);
  t.equal(await liveValue(acme, "shared"), "three");
  await agree("Roll back anyway");
  await dialog.waitFor({ state: "detached" });
  t.equal(await liveValue(acme, "shared"), "one");

  await acme.deploy("shared", answering("four"));
  await click("Delete script");
  await agree("Delete script");
  await sees(t, dialog, "version 4 went live");
  t.same(await sourcesIn(dialog), [answering("one"), answering("four")]);
  await agree("Close");
  await setHidden(page, false);
  await click("Delete script");
  await agree("Delete script anyway");
  await sees(t, page, "No scripts yet");
}

export async function deployedAnew(t, { page, acme, open, click, card }) {
  await acme.deploy("greet", answering("old"));
  await open("/tenants/acme/scripts/greet");
  await page.getByLabel("Source").fill(answering("mine"));
  await acme.send("DELETE", "/scripts/greet");
  t.equal((await acme.deploy("greet", answering("anew"))).body.version, 1);
  await click("Deploy");
  await sees(t, page, "deleted and deployed anew while you were editing");
  t.same(await sourcesIn(card("Editor")), [answering("old"), answering("anew")]);
  t.equal(await liveValue(acme, "greet"), "anew");
}

export async function noFalseConflict(t, { page, acme, click, agree, card }) {
  const editor = page.getByLabel("Source");
  const notices = () => card("Editor").locator(".notice").count();
  await click("Discard edits");
  await agree("Discard edits");
  await sees(t, page, "Version 1 is live");
  await editor.fill(answering("second"));
  await sees(t, page, "Your edits of version 1");
  t.equal(await notices(), 0);

  let losesLaterCalls = false;
  let isOffline = false;
  await page.route("**/_mik/tenants/acme/scripts**", async (route) => {
    const isDeploy = route.request().method() === "PUT" && !route.request().url().includes("dryRun");
    if (isOffline || !isDeploy) return isOffline ? route.abort() : route.continue();
    isOffline = losesLaterCalls;
    await route.fetch();
    await route.abort();
  });
  await click("Deploy");
  await sees(t, page, "Version 2 is live");
  t.equal(await notices(), 0, "it finds out that the deploy has landed");

  losesLaterCalls = true;
  await editor.fill(answering("third"));
  await click("Deploy");
  await sees(t, page, "the change may have been made");
  await editor.fill(answering("fourth"));
  await page.unrouteAll({ behavior: "wait" });
  await click("Deploy");
  await sees(t, page, "Version 4 is live");
  t.same([await notices(), await liveValue(acme, "greet")], [0, "fourth"]);
}

export async function halfWritten(t, { page, acme, click, agree }) {
  await page.getByLabel("Source").fill(`console.log("typing");\nhos\n${answering(1)}`);
  await sees(t, page.getByRole("alert"), /'?hos'? is not defined/);
  t.same((await acme.get("/logs")).body.logs, []);
  await click("Discard edits");
  await agree("Discard edits");
}

export async function drafts(t, { page, gateway, admin, open, click, agree, card }) {
  async function name(script) {
    await click("New script");
    await page.getByLabel("Name", { exact: true }).fill(script);
  }
  async function leaveDraft() {
    await name("idea");
    await agree("New script");
    await page.getByLabel("Source").waitFor();
    await page.goBack();
    await sees(t, card("Scripts").getByRole("row", { name: /^idea/ }), "draft");
  }
  async function meetNextOwner() {
    await open("/nowhere");
    await createTenant(gateway, "globex");
    await open("/tenants/globex");
    await sees(t, page, "No scripts yet");
  }
  const globex = await createTenant(gateway, "globex");
  await globex.deploy("taken", answering(1));
  await setHidden(page, true);
  await open("/tenants/globex");
  await leaveDraft();
  await name("taken");
  await sees(t, page, "There already is a script taken");
  await page.getByLabel("Name", { exact: true }).fill("late");
  await globex.deploy("late", answering(1));
  await agree("New script");
  await sees(t, page.getByRole("dialog"), "A script late has just been deployed");
  await agree("Close");
  await setHidden(page, false);

  await click("Delete tenant");
  await page.keyboard.type("globex\n");
  await sees(t, page, "All tenants");
  await meetNextOwner();
  await leaveDraft();
  await admin.send("DELETE", "/tenants/globex");
  await meetNextOwner();
}
