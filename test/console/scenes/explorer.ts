import { until } from "../../support/gateway.ts";
import { ADMIN_TOKEN } from "../../support/tenants.ts";
import { sees } from "../browser.ts";
import { MARKUP } from "../project.ts";

export async function described(t, { page, open, click, card }) {
  await open("/explorer");
  await click("POST /run/stock/items/{sku}", "link");
  await card("Reserve an item").getByLabel("sku").fill("a b");
  await page.getByLabel("rush").fill("true");
  await click("Send");
  t.same(JSON.parse(await card("Response").locator("pre").first().innerText()), { sku: "a b", rush: true, count: 1 });

  await page.getByLabel("Headers").fill("no colon");
  await click("Send");
  await sees(t, page, 'Write each header as "Name: value"');
}

export async function routed(t, { page, open, click, card }) {
  await open("/explorer");
  await click("POST /api/shelf/{sku}", "link");
  await until(async () => (await page.getByLabel("Path", { exact: true }).inputValue()).startsWith("/api/"));
  await card("Reserve an item").getByLabel("sku").fill("7");
  await click("Send");
  t.same(JSON.parse(await card("Response").locator("pre").first().innerText()), { sku: "7", count: 1 });

  await click("GET shop.example/hello", "link");
  await sees(t, page, "This route is for shop.example");
}

export async function guarded(t, { page, open, click, card }) {
  async function send(path) {
    await page.getByLabel("Path").fill(path);
    const answered = page.waitForResponse((response) => /echo|whoami/.test(response.url()));
    await click("Send");
    return (await (await answered).request().allHeaders()).authorization;
  }
  await open("/explorer?path=/script/echo");
  await card("echo").getByLabel("Method").selectOption("POST");
  await page.getByLabel("Body").fill('{"n":7}');
  await click("Send");
  await sees(t, card("Response"), `${MARKUP} authorization: undefined, n: 7`);
  t.equal(await send("/_mik/whoami"), undefined, "a guest's operation cannot spend the token");

  await page.getByLabel("Path").fill("/script/echo");
  await page.getByLabel("Headers").fill(`Authorization: Bearer ${ADMIN_TOKEN}`);
  await click("Send");
  await sees(t, page, "This request holds your management token");

  await page.getByLabel("API", { exact: true }).selectOption("management");
  await card("Tell whose token this is").waitFor();
  t.equal(await send("/_mik/whoami"), `Bearer ${ADMIN_TOKEN}`);
  for (const path of ["/script/echo", "/_mik/../script/echo", "/_mik/%2e%2e/script/echo", "/_mik/..%2fscript/echo"]) {
    t.equal(await send(path), undefined, path);
  }
}
