import { buildModule } from "../support/modules.ts";

/** A script that calls a module, which queries a database and fetches `upstream`. */
export async function observedProject(upstream, moreConfig = "") {
  const stock = await buildModule(`
    import { routes, ok } from "mik-sdk/module";
    export default routes({
      "GET /": () => ok({}),
      "GET /fail": () => { throw new Error("platform detail"); },
      "GET /deep": async (req, ctx) => {
        await ctx.database("db").query("SELECT 1");
        await ctx.fetch(ctx.env.UPSTREAM + "/secret-path?key=secret-query");
        ctx.log.info("platform line");
        return ok({});
      },
    });
  `);
  return {
    "mik.toml": `
      [services.db]
      kind = "database"
      [modules.stock]
      services = ["db"]
      tenants = ["*"]
      http_allowed = ["${new URL(upstream).host}"]
      env = { UPSTREAM = "${upstream}" }
      [modules.flaky]
      circuit_breaker = { min_calls = 1, reset_ms = 600000 }
      [scripts.rated]
      rate_limit = "1/min"
      ${moreConfig}`,
    "modules/stock.wasm": stock,
    "modules/flaky.wasm": stock,
    "scripts/rated.js": "export default () => ({})",
    "scripts/checkout.js": `export default async (req, host) => {
      await Promise.all([
        host.step("reserve", async () => { await host.call("stock"); await host.call("stock", { path: "/deep" }); }),
        host.step("price", () => host.call("flaky")),
      ]);
      await host.call("missing").catch(() => host.log.warn("went on without it"));
      return { traceparent: req.headers.traceparent };
    }`,
  };
}

/** What `checkout` does, as indented lines with siblings in alphabetical order. */
export const checkoutTree = (upstream) => [
  "script checkout",
  "  module missing",
  "  step price",
  "    module flaky",
  "  step reserve",
  "    module stock",
  "    module stock",
  `      fetch GET ${upstream}`,
  "      service db query",
];

/** `spans` are `{ id, parent, label }`. */
export function treeBelow(spans, parent) {
  return spans
    .filter((span) => span.parent === parent)
    .map((span) => [span.label, ...treeBelow(spans, span.id).map((line) => `  ${line}`)])
    .sort()
    .flat();
}
