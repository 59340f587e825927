import { buildModule } from "../support/modules.ts";

export const MARKUP = "<script>alert(1)</script><img src=x onerror=alert(2)>";

const STOCK = `
  import { route, routes, z } from "mik-sdk/module";
  export default routes({
    "GET /": () => ({ up: true }),
    "GET /slow": () => new Promise((resolve) => setTimeout(() => resolve({}), 1500)),
    "GET /broken": () => { throw new Error("The shelf fell over"); },
    "POST /items/{sku}": route(
      { summary: "Reserve an item", query: z.object({ rush: z.boolean().optional() }), body: z.object({ count: z.int().min(1) }) },
      (req) => ({ sku: req.params.sku, ...req.query, ...req.body }),
    ),
  });`;

export async function projectFiles() {
  return {
    "mik.toml": `
      [modules.stock]
      circuit_breaker = { min_calls = 5, error_percent = 50, reset_ms = 600000 }
      [[schedules]]
      name = "new-year"
      script = "wait"
      cron = "0 8 1 1 *"
      timezone = "Asia/Tokyo"
      [[routes]]
      path = "/api/shelf/{*rest}"
      methods = ["POST"]
      module = "stock"
      to = "/items/{rest}"
      [[routes]]
      host = "shop.example"
      path = "/hello"
      script = "echo"`,
    "modules/stock.wasm": await buildModule(STOCK),
    "scripts/checkout.ts": `export default async (req, host) => {
      await host.call("stock");
      return host.call("stock", { path: req.path });
    };`,
    "scripts/echo.ts": `export default (req) => ({
      status: 200,
      headers: { "content-type": "text/html" },
      body: ${JSON.stringify(MARKUP)} + " authorization: " + req.headers.authorization + ", n: " + req.body?.n,
    });`,
    "scripts/report.ts": report(`throw new Error("The mail server is down")`),
    "scripts/wait.ts": `export default (req, host) =>
      host.step("poll", () => { throw new Error("Not yet"); }, { retries: 1, backoffMs: 600000 });`,
  };
}

const DISCOUNT = `
  import { script, z } from "mik-sdk";
  export default script(
    {
      summary: ${JSON.stringify(`Work out a discount ${MARKUP}`)},
      body: z.object({ total: z.number() }),
      response: z.object({ percent: z.number().max(50) }),
    },
    () => ({ percent: 0 }),
  );`;

/** A platform that tenants extend. It has no key for secrets yet. */
export async function extensibleFiles() {
  const module = await buildModule(STOCK);
  return {
    "mik.toml": `
      [server]
      discovery = "token"
      [modules.stock]
      public = false
      tenants = ["acme"]
      [hooks.discount]
      timeout_ms = 20000
      circuit_breaker = { min_calls = 5, error_percent = 50, reset_ms = 600000 }
      [hooks.approve]
      timeout_ms = 20000
      on_error = "fail"
      [events.order-placed]
      tenants = true
      [events.payroll]
      [tenants]
      cpu_ms = 2000
      max_schedules = 1`,
    "modules/stock.wasm": module,
    "modules/ledger.wasm": module,
    "scripts/discount.ts": DISCOUNT,
    "scripts/approve.ts": "export default () => ({ approved: true });",
    "scripts/checkout.ts": `export default async (req, host) =>
      (await host.hook(req.query.hook ?? "discount", { tenant: "acme", body: { total: 100 } })).body;`,
  };
}

export function report(sending) {
  return `export default async (req, host) => {
    await host.step("gather", () => ({ month: req.body.month }));
    return host.step("send", () => { ${sending}; });
  };`;
}
