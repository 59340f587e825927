import { checkAnswer, compare } from "../support/compare.js";
import { folder } from "../support/process.js";
import { median, printTable, printTarget, spread } from "../support/report.js";
import { runMik, startMik } from "../support/servers.js";

export const title = "mik codegen as the schema grows, and the gateway that serves what it wrote";

const MAX_ROUNDS = 5;

/** Five declarations, which need three handlers. */
function feature(n) {
  return `model Item${n} {
  id        Int      @id @auto
  name      String   @unique
  price     Float    @default(0)
  tags      String[]
  createdAt DateTime @default(now)
}
input NewItem${n} { name: String  price: Float?  tags: String[] }
api CreateItem${n} { method: POST  path: "/items${n}"  body: NewItem${n}  response: Item${n}  triggers: [Item${n}Created] }
api GetItem${n} { method: GET  path: "/items${n}/:id"  response: Item${n}  middlewares: [auth] }
event Item${n}Created { payload: Item${n}  handler: [announce${n}] }
`;
}

function schemaOf(declarations) {
  return { "schema/items.ro": Array.from({ length: declarations / 5 }, (_, n) => feature(n)).join("\n") };
}

async function timeCodegen(dir) {
  const startedAt = performance.now();
  await runMik(dir, "codegen");
  return performance.now() - startedAt;
}

async function generating(rounds) {
  const rows = [];
  for (const declarations of [1000, 10_000]) {
    const [first, again] = [[], []];
    for (let round = 0; round < Math.min(rounds, MAX_ROUNDS); round++) {
      const dir = folder(schemaOf(declarations));
      first.push(await timeCodegen(dir));
      again.push(await timeCodegen(dir));
    }
    rows.push({ declarations, ms: median(first), spread: spread(first), "ms with no change": median(again) });
  }
  printTable(rows);
  printTarget("ms for 1,000 declarations", rows[0].ms, { atMost: 2000 });
  printTarget("10,000 ÷ 1,000", rows[1].ms / rows[0].ms, { atMost: 10 });
}

const ITEM = { id: 1, name: "Tea", price: 2.5, tags: ["hot"], createdAt: "2030-01-31T08:00:00.000Z" };
const LOAD = `({ ...${JSON.stringify(ITEM)}, createdAt: new Date(${Date.parse(ITEM.createdAt)}) })`;

const HANDLERS = {
  "src/middlewares/auth.ts": "export function handler() {}",
  "src/handlers/api/GetItem0.ts": `export const handler = () => ({ data: ${LOAD} });`,
  "scripts/by-hand.ts": `import { route, routes } from "mik-sdk";
    import { Item0Schema } from "../src/generated/models/Item0.js";
    export default routes({ "GET /{id}": route({ response: Item0Schema }, () => ${LOAD}) });`,
};

async function serve(declarations) {
  const dir = folder({ ...schemaOf(declarations), ...HANDLERS });
  await runMik(dir, "codegen");
  const server = await startMik(dir, "/items0/1");
  await checkAnswer(`${server.url}/items0/1`, { expected: ITEM });
  return server;
}

/** A script's top level makes the schema of every model that its own leads to. */
async function firstCallMs(count) {
  const fields = "id Int @id @auto  name String  note String?  price Float  at DateTime @default(now)  nextId Int";
  const models = Array.from(
    { length: count },
    (_, n) => `model M${n} { ${fields}  next M${(n + 1) % count}  first M0 }`,
  );
  const dir = folder({ "schema/a.ro": `${models.join("\n")} api A { method: GET  path: "/a"  response: M0 }` });
  await runMik(dir, "codegen");
  const server = await startMik(dir);
  const startedAt = performance.now();
  const { status } = await fetch(`${server.url}/a`);
  const ms = performance.now() - startedAt;
  await server.stop();
  if (status !== 501) throw new Error(`With ${count} models, the stub was not reached: ${status}`);
  return ms;
}

export default async function (options) {
  await generating(options.rounds);

  const rows = [];
  for (const declarations of [50, 500]) {
    const server = await serve(declarations);
    rows.push({ declarations, scripts: (declarations / 5) * 3, "ms to the first answer": server.firstAnswerMs });
    await server.stop();
  }
  printTable(rows);

  const related = [];
  for (const count of [1, 100])
    related.push({ "related models": count, "ms of the first call": await firstCallMs(count) });
  printTable(related);

  const server = await serve(5);
  const generated = { name: "mik, generated", isolates: true, start: () => server, path: "/items0/1" };
  const byHand = { ...generated, name: "mik, by hand", path: "/script/by-hand/1" };
  await compare([generated, byHand], { expected: ITEM }, options);
}
