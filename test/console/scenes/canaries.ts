import { answering } from "../../support/tenants.ts";
import { sees } from "../browser.ts";

const FAILING = `export default () => { throw new Error("Not ready"); };`;

async function serving(acme) {
  const { version, canary } = (await acme.get("/scripts")).body.scripts.find(({ name }) => name === "greet");
  return { version, canary };
}

export async function deploy(t, { page, acme, open, click, agree, card }) {
  const editor = page.getByLabel("Source");
  await acme.deploy("greet", answering("one"));
  await open("/tenants/acme/scripts/greet");
  await editor.fill(FAILING);
  await click("Deploy as canary");
  await page.getByLabel("Weight", { exact: true }).fill("0");
  await agree("Deploy as canary");
  await sees(t, card("Editor"), "This is version 2, with 0% of the calls");
  t.same(
    [await serving(acme), await editor.inputValue()],
    [{ version: 1, canary: { version: 2, weight: 0 } }, FAILING],
  );
  await click("Live: version 1");
  await sees(t, card("Editor"), "This is version 1, with 100% of the calls");
  t.equal(await editor.inputValue(), answering("one"));

  await acme.run("greet");
  await click("Change weight");
  await page.getByLabel("Weight", { exact: true }).fill("99");
  await page.keyboard.press("Enter");
  await card("Canary").getByRole("row", { name: "Weight 1% 99%" }).waitFor();
  const { status } = await acme.run("greet");
  const [calls, errors] = status === 500 ? ["1 1", "0 1 (100%)"] : ["2 0", "0 0"];
  for (const name of [`Calls ${calls}`, `Errors ${errors}`]) {
    await t.resolves(card("Canary").getByRole("row", { name, exact: true }).waitFor(), name);
  }
  await sees(t, card("Canary"), "the gateway that answers, since it started");
}

export async function finish(t, { page, acme, click, agree, card }) {
  const editor = page.getByLabel("Source");
  await editor.fill(answering("mine"));
  await sees(t, card("Editor"), "Your edits of version 1");
  await acme.send("PUT", "/scripts/greet?weight=5", answering("theirs"));
  await page.keyboard.press("Control+Enter");
  await sees(t, page.getByRole("dialog"), "ends the canary");
  await agree("Deploy");
  await sees(t, page, "version 3 became the canary while you were editing");
  t.same(await serving(acme), { version: 1, canary: { version: 3, weight: 5 } });

  await card("Canary").getByRole("button", { name: "Roll back" }).press("Enter");
  await agree("Roll back");
  await card("Canary").waitFor({ state: "detached" });
  t.same(await serving(acme), { version: 1, canary: null });
  t.equal(await page.locator(":focus").innerText(), "greet", "the focus outlives the button");

  await click("Deploy as canary");
  await agree("Deploy as canary");
  await click("Promote");
  await agree("Promote");
  await sees(t, page, "Version 4 is live");
  t.same([(await acme.run("greet")).body.value, await editor.inputValue()], ["mine", answering("mine")]);
}
