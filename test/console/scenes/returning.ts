import { until } from "../../support/gateway.ts";
import { client } from "../../support/tenants.ts";
import { sees } from "../browser.ts";
import { enter } from "./session.ts";

export async function back(t, { page, gateway, open, click, card }) {
  const fields = { Path: "/script/order/7?rush=1", Body: '{"mugs":2}', Headers: "X-Note: fragile" };
  await open("/explorer?path=/script/order");
  await card("order").getByLabel("Method").selectOption("POST");
  await page.getByLabel("Headers").fill("Cookie: a=1");
  await click("Send");
  await sees(t, page, "does not let a page set the header cookie");
  for (const [label, text] of Object.entries(fields)) await page.getByLabel(label).fill(text);
  await click("Send");
  await click("See its waterfall", "link");
  await card("Waterfall").waitFor();
  await page.goBack();
  for (const [label, text] of Object.entries(fields)) t.equal(await page.getByLabel(label).inputValue(), text);
  await sees(t, card("Response"), '"placed"');

  for (let count = 0; count < 40; count++) await (await gateway.fetch(`/shelf/${count}`)).text();
  const filter = page.getByLabel("Filter by path");
  const scrollY = () => page.evaluate("scrollY");
  await click("Requests", "link");
  await filter.fill("shelf");
  const link = page.getByRole("link", { name: "GET /shelf/3", exact: true });
  await link.scrollIntoViewIfNeeded();
  const left = await scrollY();
  await link.click();
  await card("Waterfall").waitFor();
  t.same([left > 500, await scrollY()], [true, 0]);
  await page.goBack();
  await t.resolves(
    until(async () => (await scrollY()) === left, 20_000),
    "the list is where it was left",
  );
  t.equal(await filter.inputValue(), "shelf");

  await click("Overview", "link");
  await click("See all", "link");
  t.equal(await filter.inputValue(), "", "a link to the list starts afresh");
}

export async function token(t, { page, gateway, acme, open, click, agree }) {
  const shown = page.locator(".secret");
  const isValid = async (token) => (await client(gateway, token).get("/whoami")).status === 200;
  await click("Sign out");
  await open("/explorer?api=management&method=POST&path=/_mik/tenants/{tenant}/token");
  await enter(page, acme.token);
  await click("Send");
  const first = await shown.innerText();
  t.same([await isValid(acme.token), await isValid(first)], [false, true]);

  await click("Scripts", "link");
  await sees(t, page, "Live version");
  t.equal(await shown.innerText(), first, "it is signed in, and has the token on another page too");
  await click("Replace token");
  await agree("Replace token");
  await shown.filter({ hasNotText: first }).waitFor();
  await click("Limits", "link");
  await sees(t, page, "cpu_ms");
  t.ok(await isValid(await shown.innerText()));
  await click("Dismiss the token of acme");
  await t.resolves(shown.waitFor({ state: "detached" }));
}
