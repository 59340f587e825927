import { duration } from "../../../console/ui/format.ts";
import { until } from "../../support/gateway.ts";
import { sees } from "../browser.ts";

const TOML = `
  [scripts.hang]
  timeout_ms = 1500
  [scripts.sync]
  timeout_ms = 120000
  [scripts.flaky]
  circuit_breaker = { min_calls = 2, error_percent = 50, reset_ms = 600000 }
  [tenants]
  cpu_ms = 2000`;

/** A script whose `body` can tell from `isReady()` whether the script has been asked for with `?ready=1`. */
function gated(body) {
  return `export default async (req, host) => {
    if (req.query.ready) return host.kv.set("ready", true);
    const isReady = () => host.kv.get("ready");
    ${body};
  };`;
}

export const FILES = {
  "mik.toml": TOML,
  "scripts/order.ts": gated(
    `return (await isReady()) ? { placed: true } : { status: 409, body: { detail: "Mugs are sold out." } }`,
  ),
  "scripts/pause.ts": `export default () => new Promise((resolve) => setTimeout(() => resolve({}), 260));`,
  "scripts/flaky.ts": `export default () => { throw new Error("Down"); };`,
  "scripts/caller.ts": `export default (req, host) => host.call("script:flaky");`,
  "scripts/hang.ts": `export default (req, host) =>
    req.query.warm ? {} : host.step("call", () => new Promise((resolve) => setTimeout(resolve, 30000)));`,
  "scripts/sync.ts": gated(`return host.step("copy", async ({ attempt }) => {
    console.log("Copying, attempt " + attempt);
    while (!(await isReady())) await new Promise((resolve) => setTimeout(resolve, 200));
    if (attempt === 1) throw new Error("The link dropped");
  }, { retries: 1, backoffMs: 1 })`),
  "scripts/nap.ts": `export default (req, host) => host.sleep("nap", "1d");`,
};

const NOISY = `export default (req, host) => {
  host.log.info("Pricing", { sku: req.query.sku });
  if (req.query.sku === "bad") throw new Error("No such coupon");
  return { status: Number(req.query.status ?? 200) };
};`;

export async function start({ admin, runs }, script, status, more = {}) {
  const { id } = (await admin.send("POST", "/runs", { script, ...more })).body;
  return runs.when(id, (run) => run.status === status);
}

/** Waits until a list has `count` rows, and gives their texts. */
async function textsOf(rows, count) {
  await until(async () => (await rows.count()) === count);
  return rows.allInnerTexts();
}

export async function filters(t, { page, acme, open, card }) {
  await acme.deploy("noisy", NOISY);
  for (const query of ["?sku=mug-7", "?sku=bad", "/404", "?status=404"]) await acme.run(`noisy${query}`);
  await open("/tenants/acme");
  const lines = card("Logs").getByRole("listitem");
  await page.getByLabel("Filter by level").fill("such coupon");
  t.match(await textsOf(lines, 1), [/No such coupon/]);
  await page.getByLabel("Filter by level").fill("mug-7");
  await sees(t, lines, "mug-7");
  t.equal(await lines.count(), 1);

  const id = (await acme.run("noisy")).headers.get("x-request-id");
  await open("/requests");
  const rows = card("Recent requests").locator("tbody tr");
  await page.getByLabel("Filter by path").fill("404");
  t.match(await textsOf(rows, 1), [/\s404\s+GET \/tenant\/acme\/script\/noisy\s/]);
  await page.getByLabel("Filter by path").fill(id.slice(0, 8));
  await rows.locator(`a[href$="${id}"]`).waitFor();
  t.equal(await rows.count(), 1);
}

export async function fields(t, { acme, open, card }) {
  const show = async (sku) => open(`/requests/${(await acme.run(`noisy?sku=${sku}`)).headers.get("x-request-id")}`);
  await show("mug-7");
  await sees(t, card("Logs"), '{"sku":"mug-7"}');
  await show("x".repeat(3000));
  await sees(t, card("Logs"), /sku.{4,6}x{1992}…/);
}

export async function response(t, stage) {
  const { page, open, card } = stage;
  await open(`/runs/${(await start(stage, "order", "failed")).id}`);
  await sees(t, page.getByRole("alert"), "the status 409. Mugs are sold out.");
  await sees(t, card("Response"), '"Mugs are sold out."');
}

export async function attempts(t, stage) {
  const { page, gateway, admin, runs, open, click, card } = stage;
  const status = page.locator(".page-head .badge");
  const retried = page.url().split("/").at(-1);
  await gateway.fetch("/script/order?ready=1");
  await admin.send("POST", `/runs/${retried}/retry`);
  await runs.result({ id: retried });
  await open("/requests?show=failed");
  await click("Run of order", "link");
  await sees(t, status, "409");
  t.match(await textsOf(card("Attempts at this run").locator("tbody tr"), 2), [/200\s+Run of/, /409\s+This attempt/]);

  const { id } = await start(stage, "sync", "running");
  await until(() => gateway.logs.some(({ msg }) => msg === "Copying, attempt 1"));
  await open(`/runs/${id}`);
  await click("Calls and logs", "link");
  await sees(t, status, "running");
  await sees(t, card("Logs"), "Copying, attempt 1");

  await gateway.fetch("/script/sync?ready=1");
  await runs.result({ id });
  const { requests } = (await admin.get(`/requests?id=${id}`)).body;
  t.same(requests.map(({ status, code }) => [status, code]).at(-1), [202, undefined]);
  await open(`/requests/${id}?attempt=${requests.at(-1).attempt}`);
  await sees(t, page, "An attempt ends with 202 when it pauses");
  await sees(t, page, 'The step "copy" failed');
  t.notMatch(await page.locator("main").innerText(), /499|CANCELLED|succeeded/);
  const { outcomes } = (await admin.get("/stats")).body.guests.find(({ name }) => name === "sync");
  t.same(outcomes, { "2xx": 3 }, "a back-off is no refusal");
}

/** The figures are held to the gateway's own records, so a slow machine changes both alike. */
export async function times(t, stage) {
  const { page, gateway, admin, open, card } = stage;
  await until(async () => (await gateway.fetch("/script/hang?warm=1")).ok);
  const pauses = Array.from({ length: 10 }, () => gateway.fetch("/script/pause"));
  const [{ id, steps }, ...responses] = await Promise.all([start(stage, "hang", "failed"), ...pauses]);
  const [{ startedAt, endedAt, interruptedAt }] = steps[0].attempts;
  t.equal(endedAt, null);
  await open(`/runs/${id}`);
  const row = await card("Steps").locator("summary").innerText();
  t.same(row.split(/\n+/).slice(1), ["interrupted", duration(Date.parse(interruptedAt) - Date.parse(startedAt))]);

  const traces = await Promise.all(
    responses.map(({ headers }) => admin.get(`/requests/${headers.get("x-request-id")}`)),
  );
  const medianMs = traces.map(({ body }) => body.spans[1].ms).sort((a, b) => a - b)[4];
  await open("/");
  const cells = page.getByRole("row", { name: /^pause/ }).getByRole("cell");
  await cells.nth(4).getByText("10", { exact: true }).waitFor();
  const [figure, unit] = (await cells.nth(6).innerText()).split(" ");
  t.ok(Math.abs((figure * (unit === "s" ? 1000 : 1)) / medianMs - 1) <= 0.21, `${figure} ${unit} for ${medianMs} ms`);
}

export async function findRuns(t, stage) {
  const { page, admin, acme, open, click, agree, card } = stage;
  const rows = card("Stored runs").locator("tbody tr");
  const { id } = await start(stage, "nap", "waiting", { id: 'nap "é" 7' });
  await open("/runs");
  await page.getByLabel("Runs of", { exact: true }).selectOption("hang");
  t.match(await textsOf(card("Runs of the script hang").locator("tbody tr"), 1), [/hang/]);
  for (const typed of [id, id.slice(-6), 'nap "é" 7']) {
    await page.getByLabel("Find by id").fill("7");
    await sees(t, page, "No run has that id");
    await page.getByLabel("Find by id").fill(typed);
    t.match(await textsOf(rows, 1), [`nap ${id.slice(-6)}`], typed);
  }
  t.same((await acme.get(`/runs?id=${id}`)).body.runs, [], "a tenant finds none of the platform's");
  await acme.deploy("own", "export default () => 1;");
  const own = (await admin.send("POST", "/tenants/acme/runs", { script: "own", id: "first" })).body;
  t.match((await acme.get("/runs?id=first")).body.runs, [own]);
  t.equal((await admin.get("/runs?id=first&status=failed")).status, 400);

  await click("Start run");
  await page.locator("datalist option").first().waitFor({ state: "attached" });
  const offered = await page.locator("datalist option").evaluateAll((all) => all.map(({ value }) => value));
  t.same(offered, ["caller", "flaky", "hang", "nap", "order", "pause", "sync"]);
  await agree("Close");
}

export async function loadErrors(t, stage) {
  const { page, gateway, admin, open, click, agree } = stage;
  const save = (name, lost) => gateway.write(`scripts/${name}.ts`, `import "./${lost}.ts"; export default () => 1;`);
  const faultOfNew = async () => (await admin.get("/handlers")).body.handlers.find(({ name }) => name === "new")?.fault;
  const run = await start(stage, "flaky", "failed");
  await open("/");
  for (const lost of ["first-loss", "second-loss"]) {
    for (const name of ["flaky", "new"]) save(name, lost);
    await sees(t, page.getByRole("alert").filter({ hasText: "flaky has a new version that cannot be loaded" }), lost);
    await sees(t, page.getByRole("alert").filter({ hasText: "new is not loaded" }), lost);
    t.match(await faultOfNew(), lost);
    gateway.write("mik.toml", `${TOML}\n[[routes]]\n${lost} = 1`);
  }
  await sees(t, page, /The settings cannot be reloaded.*second-loss/s);
  gateway.write("mik.toml", TOML);
  gateway.remove("scripts/new.ts");

  await open(`/runs/${run.id}`);
  await click("Retry");
  await page.getByLabel("Use the script's current version").check();
  await sees(t, page.getByRole("dialog"), "so older code still runs");
  await agree("Close");
  gateway.write("scripts/flaky.ts", FILES["scripts/flaky.ts"]);
  const isClear = ({ guests, warnings }) => warnings.length === 0 && !guests.some(({ loadError }) => loadError);
  await t.resolves(
    until(async () => isClear((await admin.get("/stats")).body)),
    "the notices go with their causes",
  );
}
