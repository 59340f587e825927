import { text } from "node:stream/consumers";
import { until } from "../../support/gateway.ts";
import { answering, client } from "../../support/tenants.ts";
import { sees } from "../browser.ts";
import { MARKUP } from "../project.ts";
import { enter } from "./session.ts";

export async function catalog(t, { page, acme, open, click, card }) {
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await open("/");
  await enter(page, acme.token);
  await click("Catalog", "link");
  const discount = await card("discount").innerText();
  for (const part of [MARKUP, "default", "20 s", "default answers", "total: number", "percent: number"]) {
    t.match(discount, part);
  }
  await sees(t, card("approve"), "The call fails");
  await sees(t, card("Events"), "order-placed");
  t.notMatch(await page.locator("main").innerText(), /ledger|payroll|checkout|\/run\//);

  await click("Copy the call of GET / in stock");
  await sees(t, card("stock"), "Copied");
  const call = await page.evaluate("navigator.clipboard.readText()");
  await acme.deploy(
    "probe",
    `export default async (req, host) => { const answer = ${call}; return (await answer).body; };`,
  );
  t.same((await acme.run("probe")).body, { up: true }, "the copied call works as it is");

  const [download] = await Promise.all([page.waitForEvent("download"), click("Download types")]);
  t.equal(download.suggestedFilename(), "mik-env.d.ts");
  t.equal(await text(await download.createReadStream()), (await acme.get("/types")).body);

  await acme.deploy("approve", answering(true));
  await click("Explorer", "link");
  const operations = page.getByRole("navigation", { name: "Operations" });
  await operations.waitFor();
  t.match(await operations.locator("code").allInnerTexts(), { length: 1, 0: "/tenant/acme/script/probe" });
  await page.getByLabel("API", { exact: true }).selectOption("management");
  await click("GET /_mik/tenants/{tenant}/usage", "link");
  await card("Read what a tenant has used on each day").waitFor();
  t.notMatch(await operations.innerText(), /handlers|platform|schedules|rekey|PATCH/);
  await click("Send");
  await sees(t, card("Response"), '"days"');
}

export async function trial(t, { page, acme, gateway, click, card }) {
  const { starter, sampleInput } = (await acme.get("/catalog")).body.hooks.find(({ name }) => name === "discount");
  const [editor, input] = [page.getByLabel("Source"), card("Try it").getByLabel("Input")];
  await click("Catalog", "link");
  await sees(t, card("approve"), "replaced by version 1");
  await click("Replace discount", "link");
  t.same([await editor.inputValue(), JSON.parse(await input.inputValue())], [starter, sampleInput]);
  await sees(t, card("Try it"), "real secrets and data");
  await click("Try the draft");
  await sees(t, card("Try it"), "The draft answered 200");

  await editor.fill(`export default (req, host) => {
    host.log.info(${JSON.stringify(MARKUP)});
    if (req.body.total > 500) throw new Error("Too dear");
    return { percent: req.body.total / 10 };
  };`);
  await sees(t, card("Try it"), "has changed since this result");
  const outcomes = {
    '{"total":': "The input is not JSON",
    '{"total":"many"}': "The draft did not run",
    '{"total":501}': "Too dear",
    '{"total":70}': '"percent": 7',
  };
  for (const [json, shown] of Object.entries(outcomes)) {
    await input.fill(json);
    await page.keyboard.press("Tab");
    await page.keyboard.press("Enter");
    await sees(t, card("Try it"), shown);
  }
  await sees(t, card("Try it").getByRole("list"), MARKUP);
  t.same(await (await gateway.fetch("/script/checkout")).json(), { percent: 0 }, "a trial deploys nothing");

  await click("Deploy");
  await sees(t, page, "Version 1 is live");
  t.same(await (await gateway.fetch("/script/checkout")).json(), { percent: 10 });
  t.notMatch(await page.locator("main").innerText(), /Call it|\/tenant\/acme/);
}

export async function fallback(t, { page, acme, gateway, open, card }) {
  async function showCheckout(hook) {
    await acme.deploy(hook, `export default () => { throw new Error("Out of coupons"); };`);
    const response = await gateway.fetch(`/script/checkout?hook=${hook}`);
    await open(`/requests/${response.headers.get("x-request-id")}`);
  }
  await showCheckout("approve");
  await sees(t, page.getByRole("alert"), "The tenant's script approve failed");
  await sees(t, page.getByRole("alert"), "Out of coupons");

  await showCheckout("discount");
  await sees(t, page, "The hook discount for acme fell back to the default");
  await sees(t, page.getByRole("status"), "Out of coupons");
  t.match((await card("Waterfall").locator("summary").allInnerTexts()).slice(2), [
    /^hook discount for acme\s+default answered\s+fallback/,
    /^script discount tenant's\s+cause/,
    /^script discount default/,
  ]);

  const admin = client(gateway);
  await until(async () => {
    const { breakers } = (await admin.get("/stats")).body;
    await admin.send("POST", "/tenants/acme/hooks/discount", { total: 1 });
    return breakers.some(({ state }) => state === "open");
  });
  await open("/");
  await sees(t, page, "The circuit breaker of script:discount is open for the hooks of acme");
  await sees(t, page.getByRole("row", { name: /^discount/ }), "internal");
  await card("Latest failures").getByRole("link", { name: "Hook discount for acme" }).first().click();
  await sees(t, page, "Its circuit breaker was open");
}
