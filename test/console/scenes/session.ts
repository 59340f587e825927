import { setTimeout as delay } from "node:timers/promises";
import { ADMIN_TOKEN, client } from "../../support/tenants.ts";
import { fitNarrow, sees, setHidden } from "../browser.ts";

/** Longer than the pause between two polls. */
const POLL_WAIT_MS = 2500;

export async function enter(page, token) {
  await page.getByLabel("Token", { exact: true }).fill(token);
  await page.keyboard.press("Enter");
}

export async function signIn(t, { page, gateway }) {
  await page.goto(`${gateway.url}/_mik`);
  await enter(page, "not-the-token");
  await sees(t, page, "The token is not valid.");
  await enter(page, ADMIN_TOKEN);
  await sees(t, page, "Modules and scripts");
  t.equal(await page.evaluate("sessionStorage.length"), 0, "stores nothing unasked");

  await page.reload();
  await page.locator("input:focus").waitFor();
  await page.keyboard.type(ADMIN_TOKEN);
  for (const key of ["Tab", "Space", "Tab", "Enter"]) await page.keyboard.press(key);
  await sees(t, page, "Modules and scripts");
  await page.reload();
  await sees(t, page, "Modules and scripts");
  t.same([page.url(), await page.context().cookies()], [`${gateway.url}/_mik/`, []]);
  t.equal(await page.evaluate("localStorage.length"), 0);
}

export async function emptyPages(t, { page, open }) {
  const pages = {
    "/requests": "No requests yet",
    "/requests/gone": "This request is not among the recent ones",
    "/tenants": "No tenants yet",
    "/tenants/nobody": "There is no such tenant",
    "/tenants/nobody/catalog": "There is no such tenant",
    "/tenants/nobody/scripts/any": "There is no such tenant",
    "/runs": "No runs yet",
    "/runs/gone": "There is no such run",
    "/tasks": "No open tasks",
    "/tenants/nobody/tasks": "There is no such tenant",
    "/nowhere/%": "There is no such page",
  };
  for (const [place, text] of Object.entries(pages)) {
    await open(place);
    await sees(t, page, text);
  }
}

export async function narrow(t, { page, gateway, open }) {
  const api = client(gateway);
  const [request] = (await api.get("/requests?failed=true")).body.requests;
  const [run] = (await api.get("/runs")).body.runs;
  const pages = {
    "/": "Latest failures",
    "/requests": "GET /script/checkout/slow",
    [`/requests/${request.id}`]: "own time",
    "/explorer?api=management": "/_mik/whoami",
    "/tenants": "acme",
    "/tenants/acme": "Live version",
    "/tenants/acme/scripts/greet": "Versions",
    "/runs": "cancelled",
    [`/runs/${run.id}`]: "Steps",
    "/schedules": "Next times",
  };
  const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
  const light = await background();
  await fitNarrow(t, { page, open }, pages);
  t.not(await background(), light);
}

export async function hidden(t, { page, open }) {
  await open("/");
  await page.waitForResponse("**/stats");
  await setHidden(page, true);
  await page.evaluate(
    `{ const real = fetch; window.polls = 0; window.fetch = (...args) => (polls++, real(...args)); } 0`,
  );
  await delay(POLL_WAIT_MS);
  t.equal(await page.evaluate("polls"), 0);
  const resumed = page.waitForResponse("**/stats");
  await setHidden(page, false);
  await resumed;
  t.ok((await page.evaluate("polls")) > 0);
}

export async function restart(t, { page, gateway, start, click }) {
  await gateway.close();
  await sees(t, page, "The gateway does not answer");
  await sees(t, page, "Modules and scripts");

  const same = await start();
  await sees(t, page, /^0 requests since this gateway started/);
  t.notMatch(await page.locator(".charts").innerText(), /-\d|NaN/);
  await same.close();

  const rekeyed = await start({ adminToken: "another-token-for-tests" });
  await sees(t, page, "The gateway no longer takes your token");
  await rekeyed.close();

  const off = await start({ adminToken: "" });
  await page.reload();
  await sees(t, page, "The management API is off");
  await off.close();
  await click("Check again");
  await sees(t, page, "The gateway does not answer");
}
