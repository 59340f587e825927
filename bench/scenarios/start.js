import { rmSync } from "node:fs";
import { join } from "node:path";
import { checkAnswer } from "../support/compare.js";
import { median, printTable, printTarget, spread } from "../support/report.js";
import { project, startMik } from "../support/servers.js";

export const title = "from the start of the process to the first answer of a script that calls a TypeScript module";

/** Each one compiles everything afresh. */
const MAX_ROUNDS = 5;

const files = {
  "modules/greeter.ts": `import { ok, routes } from "mik-sdk/module";
    export default routes({ "GET /": () => ok({ hello: "world" }) });`,
  "scripts/greet.ts": `import { script } from "mik-sdk";
    export default script((_, host) => host.call("greeter"));`,
};

export default async function ({ rounds }) {
  const dir = await project(files);
  const times = { cold: [], cached: [] };
  for (let round = 0; round < Math.min(rounds, MAX_ROUNDS); round++) {
    rmSync(join(dir, ".mik"), { recursive: true, force: true });
    for (const samples of [times.cold, times.cached]) {
      const server = await startMik(dir, "/script/greet");
      samples.push(server.firstAnswerMs);
      await checkAnswer(`${server.url}/script/greet`, { expected: { hello: "world" } });
      await server.stop();
    }
  }
  printTable(Object.entries(times).map(([start, ms]) => ({ start, ms: median(ms), spread: spread(ms) })));
  printTarget("ms from the cache", median(times.cached), { atMost: 1000 });
}
