import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { checkAnswer } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { load } from "../support/load.js";
import { median, printTable, printTarget, spread } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "the last of 1,000 routes beside a single one, on the lightest request";

/** Of fixed paths, of placeholders, and for other hosts. */
const OTHERS = [
  (index) => `path = "/api/fixed${index}"`,
  (index) => `path = "/api/{id}/part${index}/{*rest}"`,
  (index) => `host = "{name}.site${index}.example"\npath = "/api/{*rest}"`,
];

function settings(count) {
  const others = Array.from({ length: count - 1 }, (_, index) => OTHERS[index % OTHERS.length](index));
  return [...others, 'path = "/api/{id}/last"'].map((keys) => `[[routes]]\n${keys}\nmodule = "app"\n`).join("");
}

/** Two processes of one build differ by more than the target, so one process takes both tables in turn. */
export default async function ({ rounds, seconds, warmUpSeconds }) {
  const server = await mik({ "modules/app.wasm": await helloComponent() }).start();
  const urls = [`${server.url}/api/7/last`];
  const isServed = async (path) => (await fetch(server.url + path, { method: "HEAD" })).ok;

  async function rateWith(count, seconds) {
    writeFileSync(join(server.dir, "mik.toml"), settings(count));
    while (!(await isServed("/api/7/last")) || (await isServed("/api/fixed0")) !== count > 1) await delay(20);
    await checkAnswer(urls[0], { expected: HELLO });
    return (await load({ urls, connections: 32, seconds })).perSecond;
  }

  for (const count of [1000, 1]) await rateWith(count, warmUpSeconds);
  const [many, one] = [[], []];
  for (let round = 0; round <= 12 * rounds; round++) {
    many.push(await rateWith(1000, seconds));
    one.push(await rateWith(1, seconds));
  }
  const row = (routes, rates) => ({ routes, "requests/s": median(rates), spread: spread(rates) });
  printTable([row(1000, many), row(1, one)]);
  printTarget("per cent of throughput", 100 * (1 - median(many.map((rate, at) => rate / one[at]))), { atMost: 5 });
}
