import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { mik, startMik } from "../support/cli.ts";
import { helloComponent } from "../support/components.ts";
import { project, until } from "../support/gateway.ts";
import { typeErrors } from "../support/types.ts";

const TAX = `import { script, z } from "mik-sdk";
import { Tax } from "./_shapes.ts";
export default script({ body: z.object({ cents: z.int() }), response: Tax }, () => ({ rate: 1 }));`;
const shapes = (field) => `import { z } from "mik-sdk"; export const Tax = z.object({ ${field}: z.number() });`;
const PLAIN = 'import { script } from "mik-sdk"; export default script(() => "plain");';

const declarations = (cwd) => readFileSync(join(cwd, "scripts/mik-env.d.ts"), "utf8");

/** A project with a compile cache of its own, which shows what a command has compiled. */
function uncached(t, files) {
  const cwd = project(t, files);
  rmSync(join(cwd, ".mik"), { recursive: true });
  return cwd;
}

t.test("mik build types calls to scripts and hooks, with no secret, server or compiled component", async (t) => {
  const cwd = uncached(t, {
    "mik.toml": `
      services.db = { kind = "database", url_env = "UNSET_DATABASE_URL" }
      scripts.tax = { secrets = ["UNSET_TAX_KEY"] }
      hooks = { discount = {}, plain = {} }`,
    "scripts/discount.ts": `import { script, z } from "mik-sdk";
      const body = z.object({ cents: z.int(), tier: z.string().default("basic") });
      export default script({ body, response: z.object({ percent: z.number().default(0) }) }, () => ({}));`,
    "modules/other.wasm": await helloComponent(),
    "scripts/tax.ts": TAX,
    "scripts/_shapes.ts": shapes("rate"),
    "scripts/aliased.ts": `import * as mik from "mik-sdk";
      const make = mik.script;
      export default make({ response: mik.z.object({ name: mik.z.string() }) }, () => ({ name: "" }));`,
    "scripts/routed.ts": `import { route, routes, z } from "mik-sdk";
      export default routes({ "GET /stock": route({ response: z.object({ left: z.int() }) }, () => ({ left: 1 })) });`,
    "scripts/plain.ts": PLAIN,
    "scripts/syntax.ts": "export default {",
    "scripts/throws.ts": `${TAX}\nthrow new Error("on purpose");`,
    "scripts/caller.ts": `import { type Modules, script } from "mik-sdk";
      export const names: (keyof Modules)[] = ["other", "script:plain", "script:syntax", "script:throws"];
      // @ts-expect-error a helper is no script
      export const helper: keyof Modules = "script:_shapes";
      export default script(async (_req, host) => {
        const tax = await host.call("script:tax", { method: "POST", body: { cents: 1 } });
        tax.body.rate.toFixed();
        // @ts-expect-error not in the response
        tax.body.other;
        // @ts-expect-error the body does not fit
        await host.call("script:tax", { method: "POST", body: { cents: "1" } });
        // @ts-expect-error not a number
        (await host.call("script:aliased")).body.name.toFixed();
        (await host.call("script:routed", { path: "/stock" })).body.left.toFixed();
        // @ts-expect-error not in the route's response
        (await host.call("script:routed", { path: "/stock" })).body.right;
        (await host.call("script:plain", { method: "PUT", body: 1 })).body.anything;
        (await host.call("script:throws", { method: "POST", body: 1 })).body.anything;

        (await host.hook("discount", { tenant: "acme", body: { cents: 1 } })).body.percent.toFixed();
        // @ts-expect-error the body does not fit the hook
        await host.hook("discount", { tenant: "acme", body: { cents: "1" } });
        // @ts-expect-error not in the hook's response
        (await host.hook("discount", { tenant: null, body: { cents: 1 } })).body.amount;
        (await host.hook("plain", { tenant: null, body: 1 })).body.anything;
      });`,
  });
  t.has(await mik(["build"], { cwd }), { code: 0 });
  t.equal(typeErrors(cwd, ["scripts/caller.ts", "scripts/mik-env.d.ts"]), "");
  t.ok(existsSync(join(cwd, ".mik/cache")));
  t.notOk(existsSync(join(cwd, ".mik/cache/components")));
});

t.test("scopes make the user certain, and WebCrypto takes a request's bytes", async (t) => {
  const cwd = project(t, {
    "scripts/typed.ts": `import { route, script } from "mik-sdk";
      declare const maybe: string[] | undefined;
      script({ scopes: [] }, (req) => req.user.id);
      route({ scopes: ["orders.read"] }, (_req, ctx) => ctx.user.id);
      // @ts-expect-error anyone may call it
      script({ summary: "open" }, (req) => req.user.id);
      // @ts-expect-error anyone may call it
      route({ summary: "open" }, (_req, ctx) => ctx.user.id);
      // @ts-expect-error it may have no scopes
      script({ scopes: maybe }, (req) => req.user.id);
      // @ts-expect-error it may have no scopes
      route({ scopes: maybe }, (_req, ctx) => ctx.user.id);
      script((req) => crypto.subtle.digest("SHA-256", req.bytes()));`,
  });
  t.equal(typeErrors(cwd, ["scripts/typed.ts"]), "");
});

t.test("it starts no sandbox when no script has a contract", async (t) => {
  const cwd = uncached(t, {
    "scripts/plain.ts": PLAIN,
    "scripts/bare.js": "export default () => 1",
    "scripts/bad.ts": "{",
  });
  t.has(await mik(["build"], { cwd }), { code: 0 });
  t.match(declarations(cwd), /"script:bad": ModuleRoute;\s+"script:bare": ModuleRoute;\s+"script:plain": ModuleRoute;/);
  t.notOk(existsSync(join(cwd, ".mik/cache")));
});

t.test("under mik dev the file follows scripts, their imports and modules", async (t) => {
  const cwd = project(t, { "scripts/tax.ts": TAX, "scripts/_shapes.ts": shapes("rate"), "modules/_none.ts": "" });
  const dev = await startMik(t, ["dev", "--port", "0"], { cwd });
  const save = (path, content) => writeFileSync(join(cwd, path), content);
  const declared = (text) => until(() => declarations(cwd).includes(text));
  t.match(declarations(cwd), '"rate": number');

  save("scripts/_shapes.ts", shapes("percent"));
  await declared('"percent": number');
  save("scripts/plain.ts", PLAIN);
  await declared('"script:plain"');
  save("modules/word.ts", 'import { routes } from "mik-sdk/module"; export default routes({ "GET /": () => 1 });');
  await declared('"word"');
  t.match(declarations(cwd), '"percent": number', "a module's build keeps the scripts' types");
  rmSync(join(cwd, "scripts/tax.ts"));
  await until(() => !declarations(cwd).includes("script:tax"));

  dev.child.kill("SIGINT");
  t.equal((await dev.exited).code, 0);
});

t.test("mik check knows which scripts can be called", async (t) => {
  const calls = ["script:tax", "script:tx", "tax"].map((name) => `host.call("${name}"),\n`).join("");
  const cwd = project(t, {
    "scripts/tax.ts": PLAIN,
    "scripts/caller.ts": `export default (req, host) => [\n${calls}];`,
    "scripts/routed.ts": `import { routes } from "mik-sdk";
      export default routes({ "GET /": (req, ctx) => ctx.call("script:taxx") });`,
  });
  const { code, stdout } = await mik(["check", "--json"], { cwd });
  t.equal(code, 1);
  t.same(
    JSON.parse(stdout).errors.map(({ line, message, hint }) => [line, message, hint]),
    [
      [3, 'there is no script named "tx"', 'did you mean "script:tax"?'],
      [4, 'there is no module named "tax"', 'did you mean "script:tax"?'],
      [2, 'there is no script named "taxx"', 'did you mean "script:tax"?'],
    ],
  );
});
