import { equal } from "node:assert";
import { setTimeout as delay } from "node:timers/promises";
import { compare } from "../support/compare.js";
import { HELLO, helloComponent, routesComponent } from "../support/fixtures.js";
import { printTarget } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "a module and a script, while 32 requests sleep in a second module and a third spins";

const SLEEPERS = 32;
/** Sleepers get their threads one by one. */
const SETTLE_MS = 3000;

export default async function (options) {
  const gateway = mik({
    "modules/sleeper.wasm": await routesComponent(),
    "modules/spinner.wasm": await routesComponent(),
    "modules/hello.wasm": await helloComponent(),
    "scripts/hello.ts": `import { script, text } from "mik-sdk"; export default script(() => text(${JSON.stringify(HELLO)}));`,
    // Or the breaker would soon put an end to the spinning.
    "mik.toml": "[modules.spinner]\ncircuit_breaker = { min_calls = 1000 }",
  });
  const { url } = await gateway.start();

  let measuring = true;
  async function keepAsking(path, expectedStatus) {
    while (measuring) {
      const response = await fetch(url + path);
      equal(response.status, expectedStatus, await response.text());
    }
  }
  const sleepers = Array.from({ length: SLEEPERS }, () => keepAsking("/run/sleeper/sleep?ms=2000", 200));

  async function measure() {
    await delay(SETTLE_MS);
    const module = { ...gateway, name: "mik, the module", path: "/run/hello/" };
    const script = { ...gateway, name: "mik, the script", path: "/script/hello" };
    const { p99Ms } = await compare([module, script], { expected: HELLO, connections: 4 }, options);
    printTarget("p99 of the module, in ms", p99Ms(module), { atMost: 50 });
    printTarget("p99 of the script, in ms", p99Ms(script), { atMost: 50 });
  }
  const measured = measure().finally(() => {
    measuring = false;
  });
  await Promise.all([measured, keepAsking("/run/spinner/loop", 504), ...sleepers]);
}
