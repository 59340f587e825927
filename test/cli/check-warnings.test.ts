import t from "tap";
import { mik } from "../support/cli.ts";
import { project } from "../support/gateway.ts";

async function check(t, files) {
  const { code, stdout } = await mik(["check", "--json"], { cwd: project(t, files) });
  const { errors, warnings } = JSON.parse(stdout);
  const spell = ({ file, line, column = "-", message }) => `${file}:${line}:${column} ${message}`;
  return { code, stdout, errors: errors.map(spell), warnings: warnings.map(spell), hint: errors[0]?.hint };
}

t.test("a script for the Rust runtime is told how to be ported", async (t) => {
  const { code, errors, warnings, hint } = await check(t, {
    "scripts/ok.js": "export default () => 1;",
    "scripts/chain.js": `export default function(input) {
  var names = ["é"].map((host) => host.length);
  var info = host.call("script:ok", { method: "GET" });
  return { status: info.status, again: host.call("script:ok"), input: input };
}`,
    "scripts/global-input.js": "export default function() { return { name: input.name }; }",
    "scripts/greet.js": "export default function(input) {\n  return { hello: input.name };\n}",
    "scripts/imports.ts": 'import { ask } from "./_ask.ts";\nexport default (req, host) => ask(host.env);',
    "scripts/_ask.ts": 'export const ask = (body: unknown) => host.call("script:ok", { body });',

    "scripts/parameter.ts": `import { script, z } from "mik-sdk";
      export default script({ body: z.object({ input: z.url() }) }, (req, host) => host.call("script:ok"));`,
    "scripts/locals.js": `export default (req) => {
      const { host } = new URL(req.query.url); // host.call("a")
      try { later(); } catch (input) { return input.message; }
      function later() { return { host, input: req.host, text: "input.name" }; }
    };`,
    "scripts/hoisted.js": "export default () => host.name;\nvar host = { name: 1 };",
    "scripts/probes.js": 'export default () => (typeof host === "undefined" ? 1 : host.name);',
    "scripts/own.js": "export default (req, given) => { globalThis.host = given; return host.env; };",
    "scripts/named.js": "export default (input) => input.body.name;",
  });
  t.equal(code, 1);
  t.strictSame(errors, [
    "scripts/_ask.ts:1:39 `host` is not defined: it is a global only in the Rust mik runtime",
    "scripts/chain.js:3:14 `host` is not defined: it is a global only in the Rust mik runtime",
    "scripts/global-input.js:1:44 `input` is not defined: it is a global only in the Rust mik runtime",
  ]);
  t.match(hint, /async function \(req, host\).*await host.call.*req.body/);
  t.strictSame(warnings, [
    "scripts/greet.js:2:19 `input.name` reads the request, and not its body as in the Rust mik runtime",
  ]);
});

t.test("undeclared hooks and events, and times that would compare wrongly, are warnings", async (t) => {
  const { code, warnings } = await check(t, {
    "mik.toml": 'hooks.price = {}\nevents."order.placed" = {}\nservices.db = { kind = "database" }',
    "scripts/price.js": "export default () => 1;",
    "scripts/order.js": `export default async (req, host) => {
  await host.hook("price", { tenant: null });
  await host.hook("prise", { tenant: null });
  await host.emit("order.placed");
  await host.emit("order.paid");
};`,
    "migrations/db/1.sql": `-- DEFAULT CURRENT_TIMESTAMP
CREATE TABLE a (note TEXT DEFAULT 'CURRENT_TIMESTAMP',
  at TIMESTAMPTZ DEFAULT current_timestamp);
CREATE TABLE b (at TIMESTAMPTZ DEFAULT (CURRENT_TIMESTAMP));`,
    "migrations/db/2.sql": "CREATE TABLE c (at TIMESTAMPTZ DEFAULT CURRENT_TIMESTAMP);",
    "migrations/db/2.sqlite.sql": "CREATE TABLE c (at TIMESTAMPTZ DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ')));",
  });
  const wrongly = "SQLite writes CURRENT_TIMESTAMP in a format that compares wrongly with a Date of the same day";
  t.equal(code, 0);
  t.strictSame(warnings, [
    `migrations/db/1.sql:3:- ${wrongly}`,
    `migrations/db/1.sql:4:- ${wrongly}`,
    'scripts/order.js:3:19 there is no hook named "prise"',
    'scripts/order.js:5:19 there is no event named "order.paid"',
  ]);
});

t.test("open background scripts and doubtful settings are warnings", async (t) => {
  const names = ["open", "nightly", "closed", "meant", "scoped", "plain"];
  const { code, stdout, warnings } = await check(t, {
    ...Object.fromEntries(names.map((name) => [`scripts/${name}.js`, "export default () => 1;"])),
    ".env": "PW=abc#123",
    "mik.toml": `[events.placed]
scripts = ["open", "closed", "meant", "scoped"]
[[schedules]]
name = "a"
script = "nightly"
cron = "@daily"
timezone = "IST"
[scripts]
open.cpu_ms = 50
closed.public = false
meant.public = true
scoped.scopes = ["read"]
[auth]
secret_env = "PW"`,
  });
  t.equal(code, 0);
  t.strictSame(warnings, [
    ".env:1:- PW is cut off at a #, which starts a comment",
    'mik.toml:2:12 an event starts "open", but anyone can also call it at /script/open',
    'mik.toml:2:39 an event starts "scoped", whose scopes refuse every run, since a run has no user',
    'mik.toml:5:10 a schedule starts "nightly", but anyone can also call it at /script/nightly',
    'mik.toml:7:12 "IST" is ambiguous, and is read as Asia/Kolkata',
  ]);
  t.notMatch(stdout, "abc");
});
