import { load } from "../support/load.js";
import { median, printTable, printTarget } from "../support/report.js";
import { startMik } from "../support/servers.js";
import { projectWithTenants } from "../support/tenants.js";

export const title = "one tenant's script, while another tenant floods the gateway over 64 connections";

const FLOODS = {
  spin: "export default () => { for (;;) {} }",
  memory: 'export default () => { const held = []; for (;;) held.push("x".repeat(1e6)); }',
  hoard: `export default async () => {
    const held = Array.from({ length: 8 }, () => new Uint8Array(1e6).fill(1));
    await new Promise((resolve) => setTimeout(resolve, 500));
    return held.length;
  }`,
};

export default async function ({ rounds, seconds, warmUpSeconds }) {
  const calm = { hello: 'export default () => ({ hello: "world" })' };
  const server = await startMik(await projectWithTenants({ calm, hostile: FLOODS }));
  const probe = { urls: [`${server.url}/tenant/calm/script/hello`], connections: 4 };
  await load({ ...probe, seconds: warmUpSeconds });

  const rows = [];
  for (const name of [undefined, ...Object.keys(FLOODS)]) {
    const urls = [`${server.url}/tenant/hostile/script/${name}`];
    const flood = name && load({ urls, connections: 64, seconds: rounds * seconds + 1 });
    const results = [];
    for (let round = 0; round < rounds; round++) results.push(await load({ ...probe, seconds }));
    rows.push({
      flood: name ?? "none",
      "requests/s": median(results.map(({ perSecond }) => perSecond)),
      "p99 ms": median(results.map(({ p99Ms }) => p99Ms)),
      failed: results.reduce((total, { failed }) => total + failed, 0),
      "memory MB": await server.memoryMb(),
      "flood's refusals": (await flood)?.failed,
    });
  }
  printTable(rows);
  printTarget("worst p99, in ms", Math.max(...rows.map((row) => row["p99 ms"])), { atMost: 50 });
  printTarget("failed requests", Math.max(...rows.map(({ failed }) => failed)), { atMost: 0 });
}
