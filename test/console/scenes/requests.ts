import { until } from "../../support/gateway.ts";
import { sees } from "../browser.ts";

export async function slow(t, { page, gateway, open, click, card }) {
  // The first call also loads the module, which on a busy machine can take longer than the slow one.
  await gateway.fetch("/script/checkout");
  await gateway.fetch("/script/checkout/slow");
  await open("/requests");
  await page.getByLabel("Filter by path").fill("checkout slow");
  await click("GET /script/checkout/slow", "link");
  await sees(t, page, /^stock \(GET \/slow\) took the most time/);
  const rows = card("Waterfall").locator("summary");
  t.match(await rows.allInnerTexts(), [
    /^request/,
    /^script checkout/,
    /^module stock GET \/\s/,
    /GET \/slow\s+slowest/,
  ]);

  const [quick, long] = await Promise.all([2, 3].map((at) => rows.nth(at).locator(".bar").first().boundingBox()));
  t.ok(long.x > quick.x && long.width > quick.width, "draws the later, longer call so");
  await rows.last().press("Enter");
  await sees(t, card("Waterfall").locator("details[open]"), "CPU");
}

export async function failing(t, { page, gateway, open, card }) {
  const response = await gateway.fetch("/script/checkout/broken");
  await open(`/requests/${response.headers.get("x-request-id")}`);
  await sees(t, page.getByRole("alert"), /^stock \(GET \/broken\) (answered|failed)/);
  await sees(t, page.getByRole("alert"), "The shelf fell over");
  t.match(await card("Waterfall").locator(".flagged.bad summary").allInnerTexts(), [/GET \/broken\s+cause/]);
}

export async function overview(t, { page, gateway, open, click, card }) {
  await open("/");
  await until(async () => (await gateway.fetch("/run/stock/broken")).status === 503);
  await sees(t, page, "The circuit breaker of stock is open");
  await sees(t, page.getByRole("row", { name: /^stock/ }), "open");
  await sees(t, card("Latest failures"), "CIRCUIT_OPEN");
  const failedPerSecond = await until(async () => {
    await gateway.fetch("/run/stock");
    return Number.parseFloat(await card("Errors").getByRole("definition").first().innerText());
  });
  t.ok(failedPerSecond > 0);

  await click("echo");
  await sees(t, card("Rate").getByRole("definition"), /^0\/s$/);

  await click("Reset breaker");
  await sees(t, page, "Every circuit breaker is closed");
  t.equal((await gateway.fetch("/run/stock")).status, 200);
}
