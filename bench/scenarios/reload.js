import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { median, printTable, printTarget, spread } from "../support/report.js";
import { project, startMik } from "../support/servers.js";

export const title = "from saving a file under `mik dev` to the first answer of its new version";

const MAX_ROUNDS = 5;
const GIVE_UP_MS = 60_000;

const saved = {
  script: {
    file: "scripts/greet.ts",
    path: "/script/greet",
    atMost: 300,
    source: (version) => `export default () => ({ version: ${version} });`,
  },
  module: {
    file: "modules/greeter.ts",
    path: "/run/greeter/",
    atMost: 3000,
    source: (version) => `import { route, routes, z } from "mik-sdk/module";
      const query = z.object({ name: z.string().optional() });
      export default routes({ "GET /": route({ query }, () => ({ version: ${version} })) });`,
  },
};

async function save(server, { file, path, source }, version) {
  const savedAt = performance.now();
  writeFileSync(join(server.dir, file), source(version));
  while ((await (await fetch(server.url + path)).json()).version !== version) {
    if (performance.now() - savedAt > GIVE_UP_MS) throw new Error(`${file} was not reloaded`);
    await delay(20);
  }
  return performance.now() - savedAt;
}

export default async function ({ rounds }) {
  const dir = await project(Object.fromEntries(Object.values(saved).map(({ file, source }) => [file, source(0)])));
  const server = await startMik(dir, "/health", "dev");
  const rows = [];
  for (const [kind, guest] of Object.entries(saved)) {
    const times = [];
    for (let version = 1; version <= Math.min(rounds, MAX_ROUNDS); version++)
      times.push(await save(server, guest, version));
    rows.push({ saved: kind, ms: median(times), spread: spread(times) });
  }
  printTable(rows);
  for (const row of rows) printTarget(`ms for a ${row.saved}`, row.ms, { atMost: saved[row.saved].atMost });
}
