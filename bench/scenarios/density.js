import { checkAnswer } from "../support/compare.js";
import { peakExtraMb } from "../support/process.js";
import { median, printTable, printTarget } from "../support/report.js";
import { startMik } from "../support/servers.js";
import { projectWithTenants } from "../support/tenants.js";

export const title = "1,000 and 10,000 tenants' scripts (without zod), ten to a tenant, each called once";

const SCRIPTS_EACH = 10;
const CALLERS = 4;
const SAMPLES = 100;

const range = (count) => Array.from({ length: count }, (_, index) => index);

function source(label) {
  return `import { script, ok } from "mik-sdk";
    const prices = { apple: 3, pear: 4 };
    export default script((req) => ok({ label: "${label}", price: prices[req.query.fruit ?? "apple"] }));`;
}

async function measure(count, rounds) {
  const ids = range(count / SCRIPTS_EACH).map((index) => `t${index}`);
  const names = range(SCRIPTS_EACH).map((index) => `s${index}`);
  const scriptsOf = (id) => Object.fromEntries(names.map((name) => [name, source(`${id}/${name}`)]));
  const dir = await projectWithTenants(Object.fromEntries(ids.map((id) => [id, scriptsOf(id)])));

  // The first start fills the compile cache.
  let server = await startMik(dir);
  const startMs = [];
  for (let round = 0; round < rounds; round++) {
    await server.stop();
    server = await startMik(dir);
    startMs.push(server.firstAnswerMs);
  }

  const call = (id, name) =>
    checkAnswer(`${server.url}/tenant/${id}/script/${name}`, { expected: { label: `${id}/${name}`, price: 3 } });
  const waiting = ids.values();
  async function callEach() {
    for (const id of waiting) for (const name of names) await call(id, name);
  }
  const idleMb = await server.memoryMb();
  const peakMb = idleMb + (await peakExtraMb(server, () => Promise.all(range(CALLERS).map(callEach))));

  // With 10,000, these have left memory, as have their tenants' engines.
  const againMs = [];
  for (const id of ids.slice(0, SAMPLES)) {
    const startedAt = performance.now();
    await call(id, names[0]);
    againMs.push(performance.now() - startedAt);
  }
  await server.stop();
  return { scripts: count, "start ms": median(startMs), "peak MB": peakMb, "again ms": median(againMs) };
}

export default async function ({ rounds }) {
  const [few, many] = [await measure(1000, rounds), await measure(10_000, rounds)];
  printTable([few, many]);
  printTarget("MB for 10,000", many["peak MB"], { atMost: 1000 });
  printTarget("median ms of an evicted script", many["again ms"], { atMost: 10 });
  printTarget("start-up with 10,000 ÷ with 1,000", many["start ms"] / few["start ms"], { atMost: 1.2 });
}
