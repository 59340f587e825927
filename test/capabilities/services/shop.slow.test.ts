import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { buildModules } from "#gateway/compile/module/index";
import { manage, TOKEN } from "../../background/support.ts";
import { launch, openTab, sees, UNLESS_CHROMIUM } from "../../console/browser.ts";
import { connect } from "../../sockets/support.ts";
import { project, ROOT, serveProject, until } from "../../support/gateway.ts";
import { postgres, unlessInstalled } from "../../support/servers.ts";
import { client } from "../../support/tenants.ts";

await buildModules({ modulesDir: join(ROOT, "modules") });

function filesIn(folder, pattern) {
  const names = readdirSync(join(ROOT, folder)).filter((name) => pattern.test(name));
  return Object.fromEntries(names.map((name) => [`${folder}/${name}`, readFileSync(join(ROOT, folder, name))]));
}

function shopProject(t, url) {
  const config = `[server]\nexecution_timeout_secs = 200\n${readFileSync(join(ROOT, "mik.toml"), "utf8")}`;
  return project(t, {
    "mik.toml": url ? config.replace("[services.shop]", `$&\nurl = "${url}"`) : config,
    ".env": `MIK_ADMIN_TOKEN=${TOKEN}`,
    ...filesIn("modules", /\.wasm$/),
    ...filesIn("scripts", /(?<!\.test)\.ts$/),
    ...filesIn("migrations/shop", /\.sql$/),
    ...filesIn("public", /./),
  });
}

const serveShop = (t, url) => serveProject(t, shopProject(t, url));

async function sell(t, url) {
  const gateway = await serveShop(t, url);
  async function checkOut(...items) {
    const response = await gateway.fetch("/script/checkout", {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ token: "abc", items }),
    });
    await response.arrayBuffer();
    return response.status;
  }
  const stock = async (sku) => (await (await gateway.fetch(`/script/product/${sku}`)).json()).stock;

  const form = new FormData();
  form.append("file", new Blob(["\r".repeat(10_000_000)]), "returns");
  for (let count = 0; count < 6; count++) {
    const response = await gateway.fetch("/run/auth/", { method: "POST", body: form });
    t.match(await response.json(), { status: 400, detail: /^token/ }, "a stranger's upload stops no sale");
  }

  t.equal(await checkOut({ sku: "123", quantity: 1000 }), 201);
  t.equal(await checkOut({ sku: "123", quantity: 1000 }), 201, "what is made to order never sells out");
  t.equal(await stock("456"), 50);

  const counts = {};
  for (const status of await Promise.all(Array.from({ length: 200 }, () => checkOut({ sku: "456" })))) {
    counts[status] = (counts[status] ?? 0) + 1;
  }
  t.strictSame(counts, { 201: 50, 409: 150 });
  t.equal(await stock("456"), 0);
  t.match(await (await gateway.fetch("/script/featured")).json(), { products: { length: 1, 0: { sku: "123" } } });

  const api = manage(gateway);
  const waiting = await api.found("script=fulfil&status=waiting", 52);
  const [cups, teapots] = [waiting[0].id, waiting.at(-1).id];
  const submit = async (id, name, submission) => {
    await api.when(id, ({ page }) => page?.name === name);
    t.equal((await api.call("POST", `/runs/${id}/pages/${name}`, submission)).status, 200);
  };
  const basket = { items: [{ id: "123", quantity: 1000, scannedBarcodes: Array(1000).fill("2000000001234") }] };
  await submit(teapots, "pick", { values: { basket } });
  t.has(await api.ended(teapots), { status: "completed", result: { picks: [{ product: "Teapot", picked: 1000 }] } });

  await submit(cups, "pick", {});
  await submit(cups, "confirm", { action: "cancel" });
  t.has(await api.ended(cups), { status: "failed", undo: "completed" });
  t.equal(await stock("456"), 1, "an order that is cancelled gives its stock back");
}

t.test("200 checkouts at once for 50 cups sell 50, and orders are picked, on SQLite", (t) => sell(t));
t.test("and on PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => sell(t, (await postgres(t)).url));

t.test("the shop's page makes a checkout", { skip: UNLESS_CHROMIUM }, async (t) => {
  const [gateway, browser] = await Promise.all([serveShop(t), launch(t)]);
  const { page, faults } = await openTab(browser, gateway.url);
  const script = page.waitForResponse(/shop\.js$/);
  await page.goto(gateway.url);
  t.match((await script).headers()["content-encoding"], /^(br|gzip)$/);

  await page.getByLabel("Cup").fill("51");
  await page.getByRole("button").click();
  await sees(t, page.getByRole("status"), "456");
  await page.getByLabel("Cup").fill("2");
  await page.getByRole("button").click();
  await sees(t, page.getByRole("status"), "is placed: €13.00");
  t.has(await (await gateway.fetch("/api/products/456")).json(), { stock: 48 });
  t.same(faults, []);
});

t.test("the shop's page follows its orders, across a restart", { skip: UNLESS_CHROMIUM }, async (t) => {
  const dir = shopProject(t);
  const [first, browser] = await Promise.all([serveProject(t, dir), launch(t)]);
  const { page, faults } = await openTab(browser, first.url);
  const orders = page.getByRole("list", { name: "Your orders" });
  const openSockets = async (gateway) => (await client(gateway, TOKEN).get("/stats")).body.sockets.connections;

  async function order(gateway) {
    const answered = page.waitForResponse(/api\/checkout$/);
    await page.getByLabel("Cup").fill("1");
    await page.getByRole("button").click();
    const { id } = await (await answered).json();
    await sees(t, orders, `Order ${id.slice(0, 8)}: waiting to be picked`);
    const [run] = await manage(gateway).found("script=fulfil&status=waiting", 1);
    return { id, label: `Order ${id.slice(0, 8)}`, run: run.id };
  }
  async function submit(gateway, { run }, name, submission) {
    const api = manage(gateway);
    await api.when(run, ({ page }) => page?.name === name);
    await api.call("POST", `/runs/${run}/pages/${name}`, submission);
  }

  await page.goto(first.url);
  const shipped = await order(first);
  const path = `/api/orders/${shipped.id}/status`;
  t.equal((await connect(t, first, path, { protocols: ["bearer", "wrong"] })).status, 401);
  t.equal((await connect(t, first, path)).status, 401);
  await submit(first, shipped, "pick", { values: { basket: { items: [{ id: "456", quantity: 1 }] } } });
  await sees(t, orders, `${shipped.label}: shipped`);
  await manage(first).ended(shipped.run);
  await until(async () => (await openSockets(first)) === 0);

  const cancelled = await order(first);
  await first.close();
  await sees(t, orders, `${cancelled.label}: reconnecting`);
  const second = await serveProject(t, dir, { port: Number(new URL(first.url).port) });
  await sees(t, orders, `${cancelled.label}: waiting to be picked`);
  t.equal(await openSockets(second), 1, "the order that was shipped is watched no more");
  await submit(second, cancelled, "pick", {});
  await submit(second, cancelled, "confirm", { action: "cancel" });
  await sees(t, orders, `${cancelled.label}: cancelled`);
  t.same(faults, []);
});
