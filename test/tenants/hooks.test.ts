import { cpSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { listen } from "../capabilities/fetch/support.ts";
import { mik } from "../support/cli.ts";
import { directCalls, takeWay, WAYS } from "../support/direct.ts";
import { project, ROOT, serve, serveProject, until } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";
import { ADMIN_TOKEN, client, createTenant, read } from "../support/tenants.ts";

const contract = (response) => `import { script, z } from "mik-sdk";
  export default script(
    { body: z.object({ total: z.int().min(0), currency: z.string().default("EUR") }), response: ${response} },
    () => ({ percent: 0 }),
  );`;
const PERCENT = "z.object({ percent: z.number().min(0).max(50), seen: z.unknown().optional() })";

const CALLER = `export default async ({ body: { name = "discount", ...options } }, host) =>
  host.hook(name, options).then((result) => ({ result }), ({ name, code }) => ({ error: [name, code] }));`;

const FILES = {
  "scripts/discount.ts": contract(PERCENT),
  "scripts/strict.ts": contract(PERCENT),
  "scripts/even.ts": contract("z.object({ percent: z.int().refine((percent) => percent % 2 === 0) })"),
  "scripts/loose.ts": 'export default () => "default";',
  "scripts/caller.ts": CALLER,
  "scripts/uncaught.ts": 'export default ({ body }, host) => host.hook("strict", body);',
  "modules/caller.wasm": await buildModule(CALLER),
};

/** Only the limit that a test is about is near. */
const toml = (more = "", hook = "timeout_ms = 20000\ncircuit_breaker = false") => `
  [hooks.discount]\n${hook}
  [hooks.strict]\non_error = "fail"\n${hook}
  [hooks.even]\n${hook}
  [hooks.loose]\n${hook}
  [tenants]\ncpu_ms = 2000\n${more}`;

const BASKET = { total: 100, currency: "EUR" };
const giving = (answer) => `export default () => (${JSON.stringify(answer)});`;

async function start(t, settings = toml(), files = {}) {
  const gateway = await serve(t, { ...FILES, ...files, "mik.toml": settings }, { adminToken: ADMIN_TOKEN });
  const post = async (path, body) =>
    read(
      await gateway.fetch(path, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify(body),
      }),
    );
  const ask = (tenant, options = {}) => post("/script/caller", { tenant, body: BASKET, ...options });
  async function hook(tenant, options = {}) {
    const { result, error } = (await ask(tenant, options)).body;
    return error ?? [result.source, result.status, result.body];
  }
  return { ...gateway, post, ask, hook, admin: client(gateway), callHook: gateway.hook };
}

const DEFAULT = ["default", 200, { percent: 0 }];

await t.test("a tenant's script replaces the default for every kind of caller", async (t) => {
  const gateway = await start(t);
  const [acme] = [await createTenant(gateway, "acme"), await createTenant(gateway, "globex")];
  await acme.deploy("discount", "export default (req) => ({ percent: req.body.total / 10 });");
  const callers = {
    script: async (tenant) => (await gateway.post("/script/caller", { tenant, body: BASKET })).body.result,
    module: async (tenant) => (await gateway.post("/run/caller", { tenant, body: BASKET })).body.result,
    embedded: (tenant) => gateway.callHook("discount", { tenant, body: BASKET }),
    http: async (tenant) => (await gateway.admin.send("POST", `/tenants/${tenant}/hooks/discount`, BASKET)).body,
  };
  for (const [kind, call] of Object.entries(callers)) {
    t.hasStrict(await call("acme"), { status: 200, body: { percent: 10 }, source: "tenant" }, kind);
    t.hasStrict(await call("globex"), { status: 200, body: { percent: 0 }, source: "default" }, kind);
  }
  for (const nobody of [null, "nobody", "../acme", "ACME"])
    t.strictSame(await gateway.hook(nobody), DEFAULT, `${nobody}`);
  t.strictSame((await acme.send("POST", "/hooks/discount", BASKET)).body, {
    status: 200,
    body: { percent: 10 },
    source: "tenant",
  });

  await t.test("a script that returns the result passes the response on", async (t) => {
    const pass = (tenant) => gateway.post("/script/uncaught", { tenant, body: BASKET });
    await acme.deploy("strict", giving({ status: 403, body: { why: "closed" } }));
    t.hasStrict(await pass("acme"), { status: 403, body: { why: "closed" } });
    t.strictSame((await pass("globex")).body, { percent: 0 });
  });

  await t.test("mistakes are named", async (t) => {
    t.strictSame(await gateway.hook("acme", { name: "caller" }), ["CallError", "MODULE_NOT_FOUND"]);
    t.strictSame((await gateway.post("/script/caller", { body: BASKET })).body.error[0], "TypeError");
    t.strictSame((await gateway.ask("acme", { input: 1 })).body.error[0], "TypeError");
    await t.rejects(gateway.callHook("nothing", { tenant: "acme" }), { code: "MODULE_NOT_FOUND" });
    await t.rejects(gateway.callHook("loose", { tenant: "acme", body: "x".repeat(2 ** 20) }), {
      code: "PAYLOAD_TOO_LARGE",
    });
    t.match(await acme.send("POST", "/hooks/discount", "{"), { status: 400, body: { detail: /not valid JSON/ } });
    t.equal((await acme.send("POST", "/hooks/caller", {})).status, 404);
    t.equal((await gateway.admin.send("POST", "/tenants/nobody/hooks/discount", BASKET)).status, 404);
  });

  await t.test("a hook has no URL, and a tenant cannot call one from its code, or another tenant's", async (t) => {
    t.equal((await gateway.post("/script/discount", BASKET)).status, 404);
    t.equal((await acme.run("discount")).status, 404);
    t.equal((await acme.send("PUT", "/scripts/discount/settings", { public: true })).status, 400);
    await acme.deploy("caller", CALLER);
    const fromTenant = await gateway.post("/tenant/acme/script/caller", { tenant: "globex", body: BASKET });
    t.strictSame(fromTenant.body.error, ["CallError", "FORBIDDEN"]);
    t.equal((await client(gateway, acme.token).send("POST", "/tenants/globex/hooks/discount", BASKET)).status, 403);
    t.equal((await gateway.post("/_mik/tenants/acme/hooks/discount", BASKET)).status, 401);
  });

  await t.test("a draft is tried without being deployed", async (t) => {
    const attempt = async (source, input = BASKET) => await acme.send("POST", "/hooks/discount/try", { source, input });
    const good = await attempt('export default (_, host) => { host.log("hi"); return { percent: 3 }; };');
    t.hasStrict(good.body, {
      result: { body: { percent: 3 }, source: "tenant" },
      error: null,
      logs: [{ message: "hi" }],
    });
    t.match((await attempt(giving({ percent: 99 }))).body, {
      result: null,
      error: { stack: /percent: must be at most 50/ },
    });
    t.hasStrict((await attempt(giving({ percent: 3 }), {})).body.result, { status: 400, source: "default" });
    t.match(await attempt("export default ("), { status: 422, body: { line: 1 } });
    t.strictSame(await gateway.hook("acme"), ["tenant", 200, { percent: 10 }]);
  });
});

for (const way of WAYS) {
  await t.test(`with ${way} calls`, async (t) => {
    takeWay(t, way);
    const gateway = await start(t);
    const acme = await createTenant(gateway, "acme");
    /** Answers as the input's currency says, so that one version, with one permit, gives every kind of answer. */
    const OBEYING = `const acts = {
        throw: () => { throw new Error("boom"); },
        spin: () => { for (;;); },
        seen: (req, host) => ({ percent: 1, seen: [req.body, req.user, req.clientIp, req.tenant] }),
        stream: () => new Response(new Blob(['{"percent":', "7}"]).stream(), { headers: { "content-type": "application/json" } }),
        EUR: () => ({ percent: 2 }),
      };
      export default (req, host) => acts[req.body.currency]?.(req, host) ?? JSON.parse(req.body.currency);`;
    for (const name of ["discount", "strict", "even"]) await acme.deploy(name, OBEYING);

    /** Calls until a call is direct, so that the next one is too. */
    async function warm(name = "discount") {
      const before = await directCalls(gateway, "script:(tenants)");
      if (way === "ordinary" || name === "even") return;
      await until(
        async () => (await gateway.hook("acme", { name })) && (await directCalls(gateway, "script:(tenants)")) > before,
      );
    }
    async function told(act, name = "discount") {
      await warm(name);
      return gateway.hook("acme", {
        name,
        body: { total: 1, currency: typeof act === "string" ? act : JSON.stringify(act) },
      });
    }
    const raw = (body, type = "application/json") => ({ status: 200, headers: { "content-type": type }, body });

    await t.test("an answer outside the contract never reaches the caller", async (t) => {
      const outside = [
        { percent: 51 },
        { percent: "5" },
        {},
        [],
        { status: 204 },
        { status: 302 },
        { status: 500 },
        raw("5", "text/html"),
      ];
      for (const act of [...outside, "throw"]) {
        t.strictSame(await told(act), DEFAULT, JSON.stringify(act));
        t.strictSame(await told(act, "strict"), ["CallError", "HANDLER_ERROR"]);
      }
      t.strictSame(await told({ percent: 3 }, "even"), DEFAULT, "a refinement counts");
      t.strictSame(await told({ percent: 4 }, "even"), ["tenant", 200, { percent: 4 }]);
      t.strictSame(
        await told({ percent: 5, isAdmin: true }),
        ["tenant", 200, { percent: 5 }],
        "what is not declared is dropped",
      );
      t.strictSame(await told("stream"), ["tenant", 200, { percent: 7 }]);
      t.strictSame(
        await told({ status: 422, body: { why: "no" } }),
        ["tenant", 422, { why: "no" }],
        "a refusal is an answer",
      );
    });

    await t.test("a hook sees only its declared input, and not the caller", async (t) => {
      await warm();
      const [, , { seen }] = await gateway.hook("acme", { body: { total: 1, currency: "seen", cardNumber: "4242" } });
      t.strictSame(seen, [{ total: 1, currency: "seen" }, null, "", "acme"]);
      t.strictSame(
        await gateway.hook("acme", { body: { total: 1 } }),
        ["tenant", 200, { percent: 2 }],
        "with its defaults",
      );
      t.match(await gateway.hook("acme", { body: { total: -1, currency: "EUR" } }), [
        "default",
        400,
        { errors: [{ field: "total" }] },
      ]);
    });

    await t.test("a hook's headers cannot act on the caller's origin", async (t) => {
      await warm();
      const headers = { "set-cookie": "session=1", "clear-site-data": '"*"', "x-reason": "loyal" };
      const currency = JSON.stringify({ status: 200, headers, body: { percent: 1 } });
      const { result } = (await gateway.ask("acme", { body: { total: 1, currency } })).body;
      t.strictSame(result.headers, { "x-reason": "loyal", "content-type": "application/json" });
    });

    await t.test("a fallback shows in the tenant's log and in the waterfall", async (t) => {
      await warm();
      const { headers } = await gateway.ask("acme", { body: { total: 1, currency: '{"percent":99}' } });
      const requestId = headers.get("x-request-id");
      const lines = (await acme.get("/logs")).body.logs.filter((line) => line.requestId === requestId);
      t.match(lines, [
        { level: "error", stack: "percent: must be at most 50" },
        { code: "HOOK_FALLBACK", script: "discount" },
      ]);
      const { spans } = (await gateway.admin.get(`/requests/${requestId}`)).body;
      t.hasStrict(spans[2], { kind: "hook", name: "discount for acme", status: 200, code: "HOOK_FALLBACK" });
      t.strictSame(
        spans.filter(({ parent }) => parent === 2).map(({ status }) => status),
        [500, 400, 200],
      );
    });

    await t.test("each call is counted once", async (t) => {
      await warm();
      const used = async () => (await acme.get("/usage")).body.days.reduce((sum, { hooks }) => sum + hooks, 0);
      const before = await used();
      for (let call = 0; call < 20; call++) await gateway.hook("acme");
      t.equal((await used()) - before, 20);
    });

    await t.test("a change holds from the next call", async (t) => {
      await warm();
      await acme.deploy("discount", giving({ percent: 40 }));
      t.strictSame(await gateway.hook("acme"), ["tenant", 200, { percent: 40 }]);
      await warm();
      gateway.write("scripts/discount.ts", contract("z.object({ percent: z.number().max(30) })"));
      await until(() => gateway.logs.some(({ msg }) => msg === "Reloaded the script"));
      t.strictSame(await gateway.hook("acme"), DEFAULT, "the contract has narrowed");
      await warm("strict");
      await gateway.admin.send("DELETE", "/tenants/acme");
      t.strictSame(await gateway.hook("acme", { name: "strict" }), DEFAULT);
    });
  });
}

await t.test("a broken hook opens its own tenant's breaker, and is then not waited for", async (t) => {
  const gateway = await start(t, toml("", "timeout_ms = 300\ncircuit_breaker = { min_calls = 3, error_percent = 1 }"));
  const [acme, globex] = [await createTenant(gateway, "acme"), await createTenant(gateway, "globex")];
  const slow =
    'export default (_, host) => { host.log("began"); return new Promise((done) => setTimeout(done, 60_000)); };';
  await acme.deploy("discount", slow);
  await acme.deploy("strict", giving({ percent: 99 }));
  await globex.deploy("discount", giving({ percent: 5 }));
  const open = async () => (await gateway.admin.get("/stats")).body.breakers.filter(({ state }) => state === "open");
  await until(async () => t.strictSame(await gateway.hook("acme"), DEFAULT) && (await open()).length > 0);
  t.strictSame(await open(), [{ module: "script:discount", caller: "acme (hooks)", state: "open" }]);

  const began = async () => (await acme.get("/logs")).body.logs.filter(({ message }) => message === "began").length;
  const before = await began();
  t.strictSame(await gateway.hook("acme"), DEFAULT);
  t.equal(await began(), before, "the script does not run");
  t.ok(await until(async () => (await gateway.hook("globex"))[0] === "tenant"), "another tenant's does");

  const strictly = () => gateway.post("/script/uncaught", { tenant: "acme", body: BASKET });
  t.ok(await until(async () => (await strictly()).body.code === "CIRCUIT_OPEN"), "answers outside the contract count");
  await acme.deploy("even", 'export default (_, host) => host.call("absent");');
  const isOpen = async (module) => (await open()).some((breaker) => breaker.module === module);
  await until(async () => (await gateway.hook("acme", { name: "even" })) && isOpen("script:even"));
  await gateway.admin.send("POST", "/breakers/reset", { module: "script:even", caller: "acme" });
  await acme.deploy("discount", giving({ percent: 9 }));
  t.notOk((await open()).some(({ module }) => module === "script:caller"));
  await gateway.hook("acme");
  t.strictSame(
    (await open()).map(({ module }) => module),
    ["script:strict"],
    "a new version starts afresh",
  );
});

await t.test("traffic to a tenant's URLs uses up nothing that its hooks need", async (t) => {
  const held = [];
  const upstream = await listen(t, (request, response) =>
    request.url === "/hold" ? held.push(response) : response.end("4"),
  );
  const limits = `rate_limit = "3/day"\nquota = "3/day"\nmax_concurrent = 2\nmax_sockets = 2\nscript_http_allowed = ["${upstream.host}"]`;
  const gateway = await start(t, toml(limits));
  const acme = await createTenant(gateway, "acme");
  await acme.deploy("page", `export default () => fetch("${upstream.url}/hold");`);
  await acme.deploy(
    "discount",
    `export default async () => ({ percent: await (await fetch("${upstream.url}")).json() });`,
  );
  const waiting = [acme.run("page"), acme.run("page")];
  await until(() => held.length === 2);
  t.equal((await acme.run("page")).status, 503, "its slots are taken");
  t.equal((await acme.run("page")).status, 429, "and its rate is spent");
  for (let call = 0; call < 5; call++) t.strictSame(await gateway.hook("acme"), ["tenant", 200, { percent: 4 }]);
  const own = [];
  for (let call = 0; call < 4; call++) own.push((await acme.send("POST", "/hooks/discount", BASKET)).status);
  t.strictSame(own, [200, 200, 200, 429], "its own token has a rate of its own");
  for (const response of held) response.end();
  await Promise.all(waiting);
});

await t.test("a hook cannot spend what is its caller's", async (t) => {
  const gateway = await start(
    t,
    toml("[scripts.even]\ncpu_ms = 600000\ntimeout_ms = 600000").replace(
      "[hooks.even]\ntimeout_ms = 20000",
      "[hooks.even]\ntimeout_ms = 500",
    ),
    {
      "scripts/loose.ts": 'export default async (_, host) => (await host.call("script:strict")).status;',
      "scripts/even.ts": contract(
        "z.object({ percent: z.int().refine((percent) => { while (percent > 0); return true; }) })",
      ),
    },
  );
  const acme = await createTenant(gateway, "acme");
  await acme.deploy(
    "burn",
    'export default (_, host) => Promise.allSettled(Array.from({ length: 100 }, () => host.call("script:none")));',
  );
  await acme.deploy("loose", 'export default async (_, host) => { for (;;) await host.call("script:burn"); };');
  t.strictSame(await gateway.hook("acme", { name: "loose" }), ["default", 200, 400], "the default can still call");
  await acme.deploy("even", giving({ percent: 1 }));
  const wasCheckCut = async () =>
    (await acme.get("/logs")).body.logs.some(({ stack }) => /The check failed/.test(stack));
  await until(
    async () =>
      t.strictSame(await gateway.hook("acme", { name: "even" }), DEFAULT, "a check ends with the hook's time") &&
      wasCheckCut(),
  );
});

await t.test("a tenant's deletion stops its hook, and the default answers", async (t) => {
  const gateway = await start(t);
  const acme = await createTenant(gateway, "acme");
  await acme.deploy(
    "discount",
    'export default (_, host) => { host.log("began"); return new Promise((done) => setTimeout(done, 60_000)); };',
  );
  const calling = gateway.hook("acme");
  await until(async () => (await acme.get("/logs")).body.logs.length > 0);
  await gateway.admin.send("DELETE", "/tenants/acme");
  t.strictSame(await calling, DEFAULT);
});

await t.test("a hook with no contract passes anything on, and a page in it runs no script", async (t) => {
  const gateway = await start(t);
  const acme = await createTenant(gateway, "acme");
  await acme.deploy("loose", giving({ status: 200, headers: { "content-type": "text/html" }, body: "<script>" }));
  const { result } = (await gateway.ask("acme", { name: "loose" })).body;
  t.hasStrict(result, { body: "<script>", headers: { "content-security-policy": "sandbox" }, source: "tenant" });
});

await t.test("a contract can be written with another Standard Schema library", async (t) => {
  const dir = project(t, {
    "mik.toml": "[hooks.discount]\ntimeout_ms = 20000",
    "scripts/discount.ts": `import { script } from "mik-sdk"; import * as v from "valibot";
      const response = v.object({ percent: v.pipe(v.number(), v.maxValue(50)) });
      export default script({ body: v.object({ total: v.number() }), response }, () => ({ percent: 0 }));`,
  });
  cpSync(join(ROOT, "node_modules/valibot"), join(dir, "node_modules/valibot"), { recursive: true });
  const gateway = await serveProject(t, dir, { adminToken: ADMIN_TOKEN });
  await (await createTenant(gateway, "acme")).deploy(
    "discount",
    "export default (req) => ({ percent: req.body.total });",
  );
  const hook = (total) => gateway.hook("discount", { tenant: "acme", body: { total } });
  t.hasStrict(await hook(10), { source: "tenant", body: { percent: 10 } });
  t.hasStrict(await hook(90), { source: "default", body: { percent: 0 } });
  t.hasStrict(await hook("ten"), { source: "default", status: 400 });
});

await t.test("mik check finds a hook that is missing, public, or made of routes", async (t) => {
  const cwd = project(t, {
    "mik.toml": "[hooks.missing]\n[hooks.routed]\n[scripts.routed]\npublic = true",
    "scripts/routed.ts": 'import { routes } from "mik-sdk"; export default routes({ "POST /": () => 1 });',
  });
  const { errors } = JSON.parse((await mik(["check", "--json"], { cwd })).stdout);
  t.match(
    errors.map(({ message }) => message),
    [/no script named "missing"/, /a hook has no URL/, /must export script/],
  );
});
