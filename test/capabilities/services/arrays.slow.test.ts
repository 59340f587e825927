import { readFileSync } from "node:fs";
import { openTestServices } from "mik-sdk/gateway";
import { createTestContext } from "mik-sdk/testing";
import t from "tap";
import { until } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import { postgres, unlessInstalled } from "../../support/servers.ts";
import guest from "./fixtures/arrays.ts";
import { serveDriven } from "./support.ts";

const source = readFileSync(new URL("fixtures/arrays.ts", import.meta.url), "utf8");
const FILES = {
  "migrations/db/1.sql": `CREATE TABLE t (id INTEGER PRIMARY KEY); CREATE TABLE u (t INTEGER PRIMARY KEY, id INTEGER);
    INSERT INTO t VALUES (1); INSERT INTO u VALUES (1, 7);`,
  "scripts/rows.ts": source,
  "modules/rows.wasm": await buildModule(source),
};
const TOML = '[scripts.rows]\nservices = ["db"]\n[modules.rows]\nservices = ["db"]';
const ANSWERS = {
  "/arrays": [
    ...Array(4).fill({ columns: ["id", "id"], rows: [[1, 7]], changes: 0 }),
    { columns: ["id", "id"], rows: [], changes: 0 },
    { columns: ["id", "next"], rows: [[1, 2]], changes: 1 },
  ],
  "/options": ["rowMode", "values", "timeout", "name", "isolationLevel", "delay", "readOnly"],
  "/clash": [[{ id: 7 }], { id: 7 }],
};
const CLASH = /several columns named "id".*queryArrays/;

async function rowsAsArrays(t, gateway) {
  for (const prefix of ["/script/rows", "/run/rows"]) {
    for (const [path, answer] of Object.entries(ANSWERS))
      t.strictSame(await (await gateway.fetch(prefix + path)).json(), answer, prefix + path);
  }
  const warnings = () => gateway.logs.filter(({ msg }) => CLASH.test(msg));
  await until(() => warnings().some(({ module }) => module));
  t.match(warnings(), { length: 2, 0: { script: "rows" }, 1: { module: "rows" } }, "each guest is warned once");
}

t.test("SQLite", async (t) => {
  const { gateway, db } = await serveDriven(t, {}, FILES, TOML);
  await t.test("rows as arrays", (t) => rowsAsArrays(t, gateway));

  await t.test("and in the test host", async (t) => {
    const { services, close } = await openTestServices(`${gateway.dir}/mik.toml`);
    t.teardown(close);
    const warned = t.capture(console, "warn").args;
    for (const [path, answer] of Object.entries(ANSWERS))
      t.strictSame((await guest({ path }, createTestContext({ services: { db: services.db } }))).body, answer, path);
    t.match(warned(), { length: 1, 0: [CLASH] });
  });

  await t.test("an array is JSON, with exact integers", async (t) => {
    const values = [2n ** 62n + 1n, "a"];
    t.strictSame((await db.queryArrays("SELECT value FROM json_each($1)", [values])).rows.flat(), values);
  });
});

t.test("PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => {
  const server = await postgres(t);
  await server.sql("CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN id AS bigint; CREATE DOMAIN ids AS id[]");
  const { gateway, db, steps } = await serveDriven(t, { db: server.url }, FILES, TOML);
  await t.test("rows as arrays", (t) => rowsAsArrays(t, gateway));

  await t.test("an array is a list for ANY", async (t) => {
    const find = (ids) => db.query("SELECT id FROM t WHERE id = ANY($1)", [ids]);
    t.strictSame([await find([1, 2]), await find([2]), await find([])], [[{ id: 1 }], [], []]);
    t.strictSame(await find("{1}"), [{ id: 1 }], "as its own text still is");
    await t.rejects(find(["one"]), { code: "QUERY_ERROR", violation: "data" });
    await t.rejects(db.query("SELECT nothing = ANY($1)", [[1]]), { code: "QUERY_ERROR", message: /"nothing"/ });
  });

  await t.test("arrays of each type come back as they went in", async (t) => {
    const at = new Date("2024-02-29T23:59:58.123Z");
    const cases = [
      ["bigint[]", [1, null, 2n ** 63n - 1n]],
      [
        "int[]",
        [
          [1, 2],
          [3, null],
        ],
      ],
      ["bigint[]", [[2n ** 62n], [1]]],
      ["text[]", ["", "NULL", null, 'a"b', "c\\d", "{e,f}", " g ", "[h]", "😀\n"]],
      [
        "text[]",
        [
          ["a", '"}'],
          ["\\", ""],
        ],
      ],
      ["char(2)[]", ["ab"]],
      ["boolean[]", [true, false]],
      ["float8[]", [0.1, -Infinity, Number.NaN, 1e300]],
      ["numeric[]", [1.5, "0.12345678901234567890"]],
      ["bytea[]", [Uint8Array.of(0, 255), new Uint8Array(0)]],
      ["timestamptz[]", [at, null]],
      ["timestamp[]", [at]],
      ["date[]", ["2024-02-29"]],
      ["uuid[]", ["00000000-0000-4000-8000-000000000000"]],
      ["jsonb[]", [{ a: ['"}', null] }, [1, [2]], 3, null, "1", 'a"']],
      ["mood[]", ["ok", "sad"]],
      ["ids", [2n ** 62n]],
      ["bigint[]", []],
      ["jsonb", [1, ["a"], { b: null }]],
    ];
    for (const [type, value] of cases)
      t.strictSame(await db.queryOne(`SELECT CAST($1 AS ${type}) AS value`, [value]), { value }, type);
    t.strictSame(await db.queryOne("SELECT CAST($1 AS text) AS value", [[1, "a"]]), { value: '[1,"a"]' });
    const { outcomes } = await steps("SELECT ARRAY['09:30'::time] AS times");
    t.strictSame(outcomes, [{ value: [{ times: ["09:30:00"] }] }]);
  });
});
