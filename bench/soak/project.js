// What the soak test serves. Each innocent guest repeats its request's mark, and says so if it finds another's.
import { routesComponent } from "../support/fixtures.js";

export const echoScript = (version) => `
  let seen;
  export default async (req, host) => {
    const stale = seen;
    seen = req.body.mark;
    const { body } = await host.call("typed", { method: "POST", body: req.body });
    return { mark: body.mark, stale: stale ?? body.stale, version: ${version} };
  };`;

/** Five reads that never end, on the database that innocent requests use. */
export const GREEDY_SCRIPT = `
  export default (req, host) =>
    Promise.allSettled([1, 2, 3, 4, 5].map(() => host.call("notes", { path: "/endless", timeoutMs: 500 })));`;

/** A tenant's hook. */
export const hookScript = (version) => `
  let seen;
  export default (req) => {
    const stale = seen;
    seen = req.body.mark;
    return { mark: seen, stale, version: ${version} };
  };`;

/** A hook that throws, or answers outside its contract, so that the default must answer. */
export const BROKEN_HOOK = `
  export default () => {
    if (Math.random() < 0.5) throw new Error("on purpose");
    return { mark: 1 };
  };`;

/** A run that steps, sleeps, waits for its signal, and reports what it was given. */
export const fulfilScript = (version) => `
  import { script } from "mik-sdk";
  export default script(async ({ body: { mark } }, host) => {
    const stepped = await host.step("echo", async () => (await host.call("typed", { method: "POST", body: { mark } })).body.mark);
    await host.sleep("nap", 50);
    const signalled = await host.waitFor("paid", { key: mark });
    await host.step("report", () => host.call("ledger", { method: "POST", body: { mark, stepped, signalled } }));
    return { version: ${version} };
  });`;

/** Echoes a message with the count of its connection's messages, or publishes one that says where to. `?tally` gives its counts. */
export const liveScript = (version) => `
  import { socket } from "mik-sdk";
  export default socket({
    async onConnect(req, client, host) {
      if (req.query.tally) {
        const [connects, disconnects] = [await host.kv.get("connects"), await host.kv.get("disconnects")];
        return { status: 200, body: { connects, disconnects } };
      }
      client.state = { count: 0 };
      if (req.query.join) client.join(req.query.join);
      await host.kv.incr("connects");
    },
    async onMessage(message, client, host) {
      if (message.to) await host.publish(message.to, message);
      else client.send({ mark: message.mark, count: ++client.state.count, version: ${version} });
    },
    onDisconnect: (client, host) => host.kv.incr("disconnects"),
  });`;

export async function soakProject(upstreams) {
  const component = await routesComponent();
  return {
    "mik.toml": `
      [server]
      logging = false
      max_body_size_mb = 1
      [tenants]
      max_kv_mb = 1
      [sockets]
      max_buffered_kb = 1024
      [upstreams.live]
      url = "${upstreams.live.url}"
      [upstreams.ledger]
      url = "${upstreams.ledger.url}"
      [upstreams.echo]
      url = "${upstreams.echo.url}"
      [upstreams.failing]
      url = "${upstreams.echo.url}"
      timeout_ms = 50
      circuit_breaker = false
      [[routes]]
      path = "/proxied"
      upstream = "echo"
      [[routes]]
      path = "/failing/{*rest}"
      upstream = "failing"
      [[routes]]
      path = "/tunnel"
      upstream = "live"
      [hooks.price]
      timeout_ms = 5000
      [events.ordered]
      scripts = ["fulfil"]
      [scripts.fulfil]
      public = false
      [modules.typed]
      tenants = ["*"]
      [services.db]
      kind = "database"
      [modules.notes]
      services = ["db"]
      tenants = ["*"]
      [modules.narrow]
      max_threads = 1
      timeout_ms = 100
      [modules.hostile]
      cpu_ms = 5
      memory_mb = 16
      circuit_breaker = false
      [scripts.hostile]
      cpu_ms = 5
      memory_mb = 16`,
    "modules/wasi.wasm": component,
    "modules/hostile.wasm": component,
    "modules/typed.ts": `
      import { routes } from "mik-sdk/module";
      let seen;
      export default routes({
        "POST /": (req) => {
          const stale = seen;
          seen = req.body.mark;
          return { status: 200, body: { mark: seen, stale } };
        },
      });`,
    "modules/notes.ts": `
      import { routes, ok } from "mik-sdk/module";
      const ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n";
      export default routes({
        "POST /": async (req, ctx) => {
          const sql = "SELECT value AS mark FROM json_each(json_array(?))";
          return ok((await ctx.database("db").query(sql, [req.body.mark]))[0]);
        },
        "GET /endless": async (_, ctx) => ok(await ctx.database("db").query(ENDLESS)),
      });`,
    "modules/narrow.ts": `
      import { routes, ok } from "mik-sdk/module";
      export default routes({ "GET /": () => new Promise((resolve) => setTimeout(resolve, 20, ok({}))) });`,
    "scripts/echo.js": echoScript(0),
    "scripts/live.js": liveScript(0),
    "scripts/fulfil.js": fulfilScript(0),
    "scripts/order.js": `
      export default async ({ path, body }, host) => {
        await (path === "/paid" ? host.signal(body.mark, body.mark) : host.emit("ordered", body));
      };`,
    "scripts/price.js": `
      import { script, z } from "mik-sdk";
      const Marked = z.object({ mark: z.string(), stale: z.string().optional(), version: z.int().optional() });
      export default script({ body: Marked, response: Marked }, (req) => req.body);`,
    "scripts/hooked.js": `
      export default async ({ path, body }, host) => {
        const [, tenant, source] = path.split("/");
        const answer = await host.hook("price", { tenant, body });
        return answer.source === source ? answer.body : { status: 500, body: { code: "by the " + answer.source } };
      };`,
    "scripts/relay.js": 'export default (req, host) => host.call("echo", { method: "POST", body: req.body });',
    "scripts/burst.js": `
      export default async (req, host) => {
        const calls = Array.from({ length: 10 }, () => host.call("narrow").then(() => "served", ({ code }) => code));
        return { status: (await Promise.all(calls)).includes("CIRCUIT_OPEN") ? 500 : 200, body: {} };
      };`,
    "scripts/busy.js": `
      export default () => {
        let sum = 0;
        for (let n = 0; n < 100_000; n++) sum += n;
        return { sum };
      };`,
    "scripts/hostile.js": `
      const acts = {
        loop() { for (;;); },
        hog() { for (const kept = []; ; ) kept.push(new Uint8Array(1 << 20).fill(1)); },
        trap() { throw new Error("on purpose"); },
        sleep: () => new Promise(() => {}),
      };
      export default (req) => acts[req.path.slice(1)]();`,
  };
}
