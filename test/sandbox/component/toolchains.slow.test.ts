/** These need what .ci/toolchains installs. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { compareFolder } from "../../conformance/compare.js";
import { findWasmtime } from "../../conformance/wasmtime.js";
import { helloComponent, readFixture, routesComponent } from "../../support/components.ts";
import { project, ROOT, serve, until } from "../../support/gateway.ts";
import { send } from "./client.ts";

const RUST = join(ROOT, ".mik/tools/rust.wasm");
const wasmtime = findWasmtime();

function needing(present, what) {
  return { timeout: 200_000, skip: !present && process.env.CI !== "true" && `needs ${what}: run .ci/toolchains` };
}

t.test("a component built by Rust for wasm32-wasip2", needing(existsSync(RUST), "the Rust fixture"), async (t) => {
  const gateway = await serve(t, {
    "mik.toml": 'modules.rust.env = { REGION = "eu" }',
    "modules/rust.wasm": readFileSync(RUST),
  });
  const call = (path, options) => send(`${gateway.url}/run/rust${path}`, options);

  t.equal((await call("/trap")).status, 502);
  t.equal((await call("/")).text, "hello");
  t.equal((await call("/env")).text, '{"REGION": "eu"}');
  t.equal((await call("/file")).text, "readable: false");
  t.equal((await call("/sleep")).text, "slept: true");
  for (let left = 5; left > 0; left--) t.equal((await call("/count")).text, "1");
  const body = "0123456789".repeat(300_000);
  t.ok((await call("/echo", { method: "POST", body })).text === body);
  for (const line of ["greeting from Rust", "asked to panic"])
    t.ok(await until(() => gateway.logs.some(({ msg }) => msg === line)));
});

t.test("the fixtures answer as they do on wasmtime", needing(wasmtime, "wasmtime"), async (t) => {
  const dir = project(t, {
    "hello.wasm": await helloComponent(),
    "routes.wasm": await routesComponent(),
    "routes.requests.json": readFixture("wasi/requests.json"),
  });
  const options = { wasmtime, allowOutbound: true, timeoutSecs: 60, data: join(dir, ".mik") };
  const found = [];
  for await (const { name, requests, differences } of compareFolder(dir, options)) {
    t.ok(requests > 10, `${name} was compared`);
    found.push(...differences);
  }
  t.same(
    found.filter(({ intended }) => !intended),
    [],
  );
  t.ok(found.length > 0, "the intended differences are noticed");
});
