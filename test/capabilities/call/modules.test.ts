import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createTestHost, createTestRequest } from "mik-sdk/testing";
import pino from "pino";
import t from "tap";
import { loadConfig } from "#gateway/config/index";
import { Cancellation } from "#gateway/core/cancellation";
import { openGuests } from "#gateway/guests";
import { serve } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import agreement, { CASES } from "./fixtures/agreement.ts";
import mirror from "./fixtures/mirror.ts";

const fixture = (name) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");

const gateway = await serve(t, {
  "mik.toml": '[scripts.agreement]\nenv = { REGION = "eu" }\nsecrets = ["KEY"]',
  ".env": "KEY=hunter2",
  "modules/mirror.wasm": await buildModule(fixture("mirror.ts")),
  "scripts/agreement.ts": fixture("agreement.ts"),
  "scripts/relay.ts": `export default (req, host) => host.call("mirror", {
    method: "POST", path: "/echo", headers: { "content-type": req.query.type }, body: req.body });`,
  "scripts/decoded.ts": `export default async (req, host) =>
    (await host.call("mirror", { method: "POST", path: "/echo", body: req.body })).body;`,
  "scripts/cookies.ts": `export default (req, host) => host.call("mirror", { path: "/cookies" });`,
  "scripts/uncaught.ts": `export default (req, host) => host.call(req.query.name, { path: "/slow", timeoutMs: 20 });`,
  "scripts/unawaited.ts": `export default (req, host) => { host.call("nope"); return "fine"; };`,
  "scripts/forged.ts": `import { CallError } from "mik-sdk";
    export default async (req, host) => {
      if (req.path === "/new") throw new CallError("CIRCUIT_OPEN", "forged");
      throw Object.assign(await host.call("nope").catch((thrown) => thrown), { code: "TIMEOUT", message: "forged" });
    };`,
  "scripts/unknown.ts": `export default async (req, host) => {
    const calls = Array.from({ length: 100 }, (_, n) => host.call(req.query.prefix + n).catch((thrown) => thrown.code));
    return [...new Set(await Promise.all(calls))];
  };`,
});

const HOSTS = {
  "the test host": async (path, init) => {
    const host = createTestHost({ mirror }, { env: { REGION: "eu" }, secrets: { KEY: "hunter2" } });
    return JSON.parse(JSON.stringify((await agreement(createTestRequest({ path, ...init }), host)).body));
  },
  "the gateway": async (path, init) => (await gateway.fetch(`/script/agreement${path}`, init)).json(),
};

for (const [hostName, send] of Object.entries(HOSTS)) {
  t.test(hostName, async (t) => {
    const headers = { "X-Tag": "t", "content-type": "application/x-www-form-urlencoded" };
    t.strictSame(await send("/a/b?x=1&y=%C3%A9&x=2", { method: "PATCH", headers, body: "k=v+w" }), {
      method: "PATCH",
      path: "/a/b",
      query: { x: ["1", "2"], y: "é" },
      tag: "t",
      body: { k: "v w" },
    });
    for (const [name, [, expected]] of Object.entries(CASES)) {
      t.strictSame((await send(`/?case=${encodeURIComponent(name)}`)).result, expected, name);
    }
  });
}

t.test("returning a call's result passes it through", async (t) => {
  const json = "application/json";
  const bodies = [
    [json, '"123"'],
    [json, "null"],
    [json, '{ "id": 12345678901234567890, "n": 1.0 }'],
    [json, '{"cut":'],
    [json, "\ufeff[1]"],
    [json, Buffer.from("\ufeff[1]", "utf16le")],
    ["application/x-www-form-urlencoded", "b=%41&a=1&b=2"],
    ["text/plain", "a\0😀"],
    ["text/plain; charset=latin1", Buffer.from([0xc3, 0xa9, 0xe9])],
    ["image/png", Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))],
  ];
  for (const [type, body] of bodies) {
    const init = { method: "POST", headers: { "content-type": "application/octet-stream" }, body };
    const response = await gateway.fetch(`/script/relay?type=${encodeURIComponent(type)}`, init);
    t.equal(response.headers.get("content-type"), type);
    t.strictSame(Buffer.from(await response.arrayBuffer()), Buffer.from(body));
  }
});

t.test("U+0000, emoji and a lone surrogate survive being decoded at every hop", async (t) => {
  const value = { "\0": ["\0", "😀", "\ud800", "\udc00x"] };
  const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(value) };
  t.strictSame(await (await gateway.fetch("/script/decoded", init)).json(), value);
});

t.test("two cookies reach the client", async (t) => {
  t.strictSame((await gateway.fetch("/script/cookies")).headers.getSetCookie(), ["a=1; Path=/", "b=2; Path=/"]);
});

t.test("an uncaught rejection is the script's fault document", async (t) => {
  const problem = async (path) => (await gateway.fetch(path)).json();
  t.has(await problem("/script/uncaught?name=nope"), { status: 502, code: "MODULE_NOT_FOUND" });
  t.has(await problem("/script/uncaught?name=mirror"), { status: 504, code: "TIMEOUT" });
  t.equal(await problem("/script/unawaited"), "fine");
  t.has(await problem("/script/forged/new"), { status: 500, code: "SCRIPT_ERROR" });
  t.has(await problem("/script/forged/edited"), {
    code: "MODULE_NOT_FOUND",
    detail: 'There is no module named "nope".',
  });
});

t.test("10,000 unknown names leave no guards behind", async (t) => {
  const { scripts, invoker, close } = await openGuests(
    await loadConfig(join(gateway.dir, "mik.toml")),
    pino({ enabled: false }),
  );
  t.teardown(close);
  await scripts.refresh();
  const caller = { requestId: "r", clientIp: "", user: null, tenant: null };
  const answers = new Set();
  for (let round = 0; round < 100; round++) {
    const request = {
      type: "request",
      method: "GET",
      path: `/?prefix=m${round}-`,
      headers: [],
      body: new Uint8Array(),
    };
    const { body } = await invoker.call(scripts.get("unknown"), request, { caller, cancellation: new Cancellation() });
    answers.add(Buffer.from(body).toString());
  }
  t.strictSame([...answers], ['["MODULE_NOT_FOUND"]']);
  t.strictSame(
    invoker.gates.all().map((gate) => gate.target.name),
    ["unknown"],
  );
});
