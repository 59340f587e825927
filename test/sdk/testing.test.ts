import { execFile } from "node:child_process";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { guard, script, z } from "mik-sdk";
import { createTestHost, createTestRequest, failWith } from "mik-sdk/testing";
import t from "tap";
import { project, ROOT } from "../support/gateway.ts";

t.test("createTestRequest fills in the rest", async (t) => {
  t.strictSame(createTestRequest({ path: "/a?x=1&x=2", body: { at: new Date(0) }, headers: { "X-A": "b" } }), {
    method: "POST",
    path: "/a",
    headers: { "x-a": "b", "content-type": "application/json" },
    query: { x: ["1", "2"] },
    body: { at: "1970-01-01T00:00:00.000Z" },
    requestId: "test-request",
    clientIp: "127.0.0.1",
    user: null,
    tenant: null,
  });
  t.match(createTestRequest({ user: { id: "u" } }), { method: "GET", body: null, user: { id: "u", scopes: [] } });
});

t.test("the host records calls and logs", async (t) => {
  const host = createTestHost({ a: (call) => delete call.body.n, b: { status: 404 } }, { env: { REGION: "eu" } });
  await host.call("a", { method: "put", path: "x", body: { n: 1 } });
  t.equal((await host.call("b")).status, 404);
  host.log.warn("careful", { region: host.env.REGION });
  t.strictSame(host.calls, [
    { module: "a", method: "PUT", path: "/x", headers: { "content-type": "application/json" }, body: { n: 1 } },
    { module: "b", method: "GET", path: "/", headers: {}, body: null },
  ]);
  t.strictSame(host.logs, [{ level: "warn", message: "careful", fields: { region: "eu" } }]);
});

t.test("a mock can fail with each code", async (t) => {
  for (const code of ["MODULE_NOT_FOUND", "CIRCUIT_OPEN", "RATE_LIMITED", "TIMEOUT", "HANDLER_ERROR"]) {
    await t.rejects(createTestHost({ a: failWith(code) }).call("a"), { code });
    await t.rejects(createTestHost({ a: () => Promise.reject({ code }) }).call("a"), { code });
  }
  const cause = new Error("crash");
  await t.rejects(createTestHost({ a: () => Promise.reject(cause) }).call("a"), { code: "HANDLER_ERROR", cause });
  t.equal((await createTestHost({ a: () => guard(false, 409) }).call("a")).status, 409);
});

t.test("a script's contract holds in a test too", async (t) => {
  const contract = { query: z.object({ n: z.int() }), response: z.object({ n: z.int() }), scopes: ["read"] };
  const double = script(contract, (req) => ({ n: req.query.n * 2, internal: true }));
  const call = (options) => double(createTestRequest(options), createTestHost());
  const user = { id: "u", scopes: ["read"] };
  t.equal((await call({})).status, 401);
  t.equal((await call({ user: { id: "u" } })).status, 403);
  t.match(await call({ user }), { status: 400, body: { errors: [{ field: "n", message: "field is required" }] } });
  t.strictSame((await call({ user, query: { n: "21" } })).body, { n: 42 });
});

const suite = (runner) => `
  import assert from "node:assert/strict";
  import { test } from "${runner}";
  import { createTestHost, createTestRequest, failWith } from "mik-sdk/testing";
  import greet from "./greet.js";
  test("greets", async () => {
    const host = createTestHost({ users: async (call) => ({ status: 200, body: { name: call.body.id } }) });
    assert.deepEqual((await greet(createTestRequest({ body: { id: "a" } }), host)).body, { hello: "a" });
    assert.equal(host.calls.length, 1);
  });
  test("falls back", async () => {
    const response = await greet(createTestRequest({ body: {} }), createTestHost({ users: failWith("TIMEOUT") }));
    assert.deepEqual(response.body, { hello: "stranger" });
  });`;

t.test("other runners", async (t) => {
  const dir = project(t, {
    "package.json": '{ "type": "module" }',
    "greet.js": `
      import { isCallError, ok, script } from "mik-sdk";
      export default script(async (req, host) => {
        try {
          return ok({ hello: (await host.call("users", { body: req.body })).body.name });
        } catch (thrown) {
          if (isCallError(thrown, "TIMEOUT")) return ok({ hello: "stranger" });
          throw thrown;
        }
      });`,
    "node.js": suite("node:test"),
    "greet.test.ts": suite("vitest"),
  });
  mkdirSync(join(dir, "node_modules"));
  symlinkSync(ROOT, join(dir, "node_modules/mik-sdk"), "junction");
  symlinkSync(join(ROOT, "node_modules/vitest"), join(dir, "node_modules/vitest"), "junction");
  const env = { ...process.env, NODE_OPTIONS: "" };
  const node = async (...args) => (await promisify(execFile)(process.execPath, args, { cwd: dir, env })).stdout;

  t.match(await node("--test", "--test-reporter=tap", "node.js"), /^# pass 2$/m, "node:test");
  const report = JSON.parse(await node("node_modules/vitest/vitest.mjs", "run", "--reporter=json"));
  t.has(report, { numPassedTests: 2, numFailedTests: 0 }, "Vitest");
});
