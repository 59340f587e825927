/** A store whose transfers are all taken, through the real gateway. */
import t from "tap";
import { serve, until } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import { outcome, timesLogged } from "../../support/probe.ts";
import { ADMIN_TOKEN, createTenant } from "../../support/tenants.ts";
import { listen } from "../fetch/support.ts";

const held = new Set();
const bucket = await listen(t, (request, response) => {
  if (!request.url.endsWith("slow")) return response.end();
  held.add(response.on("close", () => held.delete(response)));
});

const READ = `export default async (req, host) => {
  console.log("reading");
  await host.storage("files").get(req.query.key);
  await new Promise((resolve) => setTimeout(resolve, Number(req.query.ms ?? 0)));
  return {};
}`;
const gateway = await serve(
  t,
  {
    "mik.toml": `
      [services.files]
      kind = "storage"
      url_env = "TEST_BUCKET"
      [scripts.hog]
      services = ["files"]
      max_concurrent = 100
      [scripts.shop]
      services = ["files"]
      timeout_ms = 2000
      circuit_breaker = { min_calls = 1, error_percent = 1, reset_ms = 600000 }
      [modules.reports]
      services = ["files"]
      tenants = ["*"]`,
    ".env": `TEST_BUCKET=s3://id:secret@bucket?endpoint=${bucket.url}`,
    "scripts/hog.js": READ,
    "scripts/shop.js": READ,
    "scripts/front.js":
      'export default (req, host) => host.call("script:shop", { path: "/?" + new URLSearchParams(req.query) })',
    "modules/reports.wasm": await buildModule(READ),
  },
  { adminToken: ADMIN_TOKEN },
);
const get = (path) => outcome(gateway.fetch(path));

/** Gives the function that lets the transfers end. */
async function holdTransfers(path, count) {
  const calls = Promise.all(Array.from({ length: count }, () => get(path)));
  await until(() => held.size === count);
  return () => {
    for (const response of held) response.end();
    return calls;
  };
}

t.test("waiting for a transfer is not the guest's failure", async (t) => {
  const release = await holdTransfers("/script/hog?key=slow", 48);
  t.equal(await get("/script/front?key=quick"), "RATE_LIMITED", "none came free");

  const late = get("/script/front?key=quick&ms=1900");
  await until(() => timesLogged(gateway, "shop", "reading") === 2);
  await new Promise((resolve) => setTimeout(resolve, 500));
  await release();
  t.equal(await late, "TIMEOUT", "one came too late");
  t.equal(await get("/script/front?key=quick"), 200);
});

t.test("a tenant has its own share of the transfers inside a module of the platform's", async (t) => {
  const tenant = await createTenant(gateway, "greedy");
  await tenant.deploy(
    "relay",
    'export default (req, host) => host.call("reports", { path: "/?" + new URLSearchParams(req.query) })',
  );
  const release = await holdTransfers("/tenant/greedy/script/relay?key=slow", 12);
  let isServed = false;
  const next = get("/tenant/greedy/script/relay?key=quick").finally(() => (isServed = true));
  await until(() => timesLogged(gateway, "reports", "reading") === 13);
  t.equal(await get("/run/reports/?key=quick"), 200);
  t.notOk(isServed, "its next transfer waits");
  await release();
  t.equal(await next, 200);
});
